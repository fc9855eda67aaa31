"""What the console says of an alarm: a title, what to do in plain words, and the buttons that do it.

`AlarmCode.remedy` says the same for someone at a shell. The page's `alarms.js` makes the buttons.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from asrsd._core.controller.operator.orders import cause_stands
from asrsd._core.controller.reports.doubts import fork_name
from asrsd._core.controller.state.reading import SiteState
from asrsd._core.controller.state.records import Crane, Pallet, Where
from asrsd._core.controller.state.traffic import ON
from asrsd._core.model.alarms import HOLDS, TRAFFIC, Alarm, alarm_id
from asrsd._core.model.alarms import AlarmCode as Code
from asrsd._core.model.site import Station
from asrsd._daemon.control.causes import block_row

PALLETS_ASKED = 4
"""Of those in doubt. The next ones follow as these are settled."""
STORES_OFFERED = 12

Json = dict[str, Any]


@dataclass(frozen=True)
class Advice:
    """`{}` stands for the alarm's subject. With no `steps`, the alarm's own remedy needs no shell."""

    title: str
    steps: str = ""
    buttons: tuple[str, ...] = ()


_CHECK_AISLE = ("aisle_stock", "locate", "confirm")
ADVICE = {
    Code.CRANE_OFFLINE: Advice("{} is offline"),
    Code.CRANE_NOT_AUTOMATIC: Advice("{} is not in automatic"),
    Code.CRANE_STALLED: Advice("{} has stalled"),
    Code.CRANE_UNREADABLE: Advice("{} sends what asrsd cannot read", buttons=("clear",)),
    Code.COMMAND_UNANSWERED: Advice(
        "{} does not take its command",
        "Have the crane's gateway checked. To free the work meanwhile, withdraw the command, "
        "which pauses the crane. Resume the crane once it is mended.",
        ("withdraw",),
    ),
    Code.CRANE_REBOOTED: Advice(
        "{} restarted during a move",
        "Go and look, then say where each pallet is. The crane carries on after the last answer.",
        ("confirm",),
    ),
    Code.FORK_MISMATCH: Advice(
        "The fork of {} is not as recorded",
        "Look at the fork, and say what you find. If the sensor was wrong, mend it and release the crane.",
        ("confirm",),
    ),
    Code.CRANE_ERROR: Advice(
        "{} reports an error",
        "Find the cause at the crane. Say where its pallets are, then release it.",
        ("locate", "confirm"),
    ),
    Code.JOURNAL_BEHIND: Advice(
        "{} has made moves that are not on record",
        "Make sure that nothing else commands this crane. Check the aisle against its stock list, "
        "correct what differs, then release the crane.",
        _CHECK_AISLE,
    ),
    Code.STOCK_UNCONFIRMED: Advice(
        "The stock of {} needs checking",
        "Check the aisle and its conveyors against the stock list, and correct what differs. "
        "Cancel the requests that were done in the meantime, then release the crane.",
        ("aisle_stock", "locate", "requests", "confirm"),
    ),
    Code.LOAD_IN_DOUBT: Advice(
        "Pallets in {} may be mixed up",
        "Stop any of these pallets that has come out, so that it is not shipped. "
        "Read each pallet's label, then say where it is. The crane carries on after the last answer.",
        ("locate", "confirm"),
    ),
    Code.SENSOR_SUSPECT: Advice(
        "A sensor of {} may be faulty",
        "Look at the slots named. If they are as the record had them, mend the sensor before you answer.",
        ("undo", "sensor_right"),
    ),
    Code.ORDER_IN_DOUBT: Advice(
        "Which pallet is first at {}?",
        "Read the label of the first pallet. If it is another, and this one is further back, "
        "lift this one off and pass it by the scanner again.",
    ),
    Code.REQUEST_WAITING: Advice(
        "Requests are waiting on {}", "Deal with what they wait for, or cancel them.", ("requests",)
    ),
    Code.POSITION_MISSING: Advice(
        "Group {} lacks its next pallet",
        "Have the WMS send the request for that position. If none will come, skip the position.",
        ("skip",),
    ),
    Code.SEQUENCE_BROKEN: Advice("Group {} may be out of order", buttons=("group_requests", "clear")),
    Code.COUNT_SHORT: Advice(
        "A count lacked many loads",
        "Look for each load, starting with its last slot, and say where it is. That unblocks its slot.",
        ("missing_stock",),
    ),
    Code.HELD_LOAD_LEFT: Advice("{} left the rack though it may not ship", buttons=("clear",)),
    Code.SLOT_OCCUPIED: Advice(
        "{} is not empty",
        "See what is in the slot. Take it out or record it, then unblock the slot.",
        ("record_in_slot", "unblock"),
    ),
    Code.SLOT_EMPTY: Advice(
        "{} was found empty", "See that the slot is really empty, then unblock it.", ("unblock",)
    ),
    Code.LOAD_MISSING: Advice("{} is missing", "Look for it, starting with the slots around its last one."),
    Code.STATION_EMPTY: Advice(
        "No pallet at {}", "Bring the pallet to the station. The crane keeps trying meanwhile."
    ),
    Code.STATION_FULL: Advice("{} is full"),
    Code.UNEXPECTED_LOAD: Advice(
        "An unknown pallet came in at {}",
        "Leave each pallet on the conveyor. It is taken to an output or a reject lane: collect it there, and "
        "find out which load it is. If a store waits for that load, give it a new label and send it in "
        "again, or cancel that store. Then clear this alarm.",
        ("clear",),
    ),
    Code.PALLET_NOT_BACK: Advice("{} has not come back"),
    Code.NO_SLOT: Advice("No slot for {}", buttons=("clear",)),
    Code.FORK_STUCK: Advice(
        "{} has nowhere to put its load",
        "Clear a full output, unblock a slot in this aisle, retrieve the load, "
        "or take it off the fork and say where it is.",
        ("fork_load",),
    ),
    Code.FORK_OUT_OF_SERVICE: Advice(
        "Fork {} is out of service",
        "Have the fork mended, or resume it. The crane works on with its other forks meanwhile.",
    ),
    Code.CONVEYOR_STUCK: Advice(
        "No slot for the first pallet at {}",
        "Unblock a slot in this aisle, or retrieve a load from it, or take the pallet off the conveyor.",
    ),
    Code.CONVEYOR_OFFLINE: Advice("Conveyor {} is offline"),
    Code.CONVEYOR_UNREADABLE: Advice("Conveyor {} sends what asrsd cannot read", buttons=("clear",)),
    Code.SEGMENT_STOPPED: Advice("Segment {} has stopped"),
    Code.PALLET_LATE: Advice(
        "{} is late on the conveyor", "Look at the conveyor, and free the pallet. If it is not there, say so."
    ),
    Code.PALLET_IN_DOUBT: Advice(
        "{} may be another pallet",
        "It moves on, and a scanner may settle this. If it comes to wait at a station, read its label there "
        "and enter it.",
    ),
    Code.NO_WAY: Advice(
        "{} has no way on",
        "Start the stopped segments, or open what is closed on the floor's page. "
        "Or take the pallet off the conveyor, and say so.",
    ),
    Code.POLICY_FAULT: Advice(
        "The {} policy has failed",
        "Work goes on under the fallback. Have an engineer mend or change it, then clear this alarm.",
        ("clear",),
    ),
    Code.POLICY_REVERTED: Advice(
        "The {} policy was rolled back",
        "The one before it is serving. Tell an engineer, then clear this alarm.",
        ("clear",),
    ),
    Code.DISK_FULL: Advice("The journal cannot be written"),
    Code.WEBHOOK_BEHIND: Advice("The WMS is not hearing what happens"),
    Code.DATABASE_AWAY: Advice("The standby's database cannot be reached"),
    Code.DATABASE_WENT_BACK: Advice("The standby's database had gone back in time", buttons=("clear",)),
    Code.STANDBY_ABSENT: Advice("No standby is running"),
    Code.STANDBY_BEHIND: Advice("The standby {} is behind"),
    Code.STANDBY_UNFIT: Advice("The standby {} does not fit"),
    Code.RUNNING_ALONE: Advice("asrsd is running without its standby"),
    Code.CLOCK_JUMPED: Advice("The computer's clock has jumped", buttons=("clear",)),
}


def title(code: str, subject: str) -> str:
    """The journal may have a code that this version no longer raises."""
    advice = ADVICE.get(code)  # type: ignore[call-overload]
    if code == Code.REQUEST_WAITING:
        subject = subject.partition("/")[0]
    return advice.title.replace("{}", subject) if advice else f"{code}: {subject}"


def remedy(state: SiteState, alarm: Alarm) -> Json:
    advice = ADVICE[alarm.code]
    return {
        "title": title(alarm.code, alarm.subject),
        "message": _message(alarm),
        "remedy": advice.steps or alarm.remedy,
        "buttons": [name for name in advice.buttons if name != "clear" or not cause_stands(state, alarm)],
        "block": _finding(state, alarm) if "unblock" in advice.buttons else None,
        "questions": list(_questions(state, alarm)),
    }


def _finding(state: SiteState, alarm: Alarm) -> Json | None:
    """The block that a slot's alarm has made. Ending it leaves an operator's block of that slot standing."""
    block = next((b for b in state.blocks_on.get(alarm.subject, ()) if alarm.code == f"slot_{b.found}"), None)
    return block_row(block) if block else None


def _message(alarm: Alarm) -> str:
    """A button leads to the requests that wait, so they need not be listed."""
    _, found, cause = alarm.message.rpartition(" waited over ")
    listed = found and alarm.code is Code.REQUEST_WAITING and alarm.message.startswith("requests ")
    return f"several have waited over {cause}" if listed else alarm.message


def _questions(state: SiteState, alarm: Alarm) -> Iterator[Json]:
    code, subject = alarm.code, alarm.subject
    crane = state.cranes.get(subject)
    if crane and code in HOLDS:
        # A crane may be held for several reasons, and its questions are asked once.
        if code is min(state.holds[subject], key=HOLDS.index, default=None):
            yield from _about_held_crane(state, crane)
    elif code is Code.LOAD_MISSING and subject in state.index.pallet_of:
        yield _where_is(state, state.index.pallet_of[subject], subject)
    elif code is Code.COUNT_SHORT:
        lacked = ((pallet, load.id) for pallet in state.index.missing.values() for load in pallet.loads)
        unasked = (
            each for each in lacked if alarm_id(Code.LOAD_MISSING, each[1]) not in state.records.alarms
        )
        yield from (_where_is(state, *each) for each in islice(unasked, PALLETS_ASKED))
    elif code is Code.UNEXPECTED_LOAD:
        strays = [s for s in state.index.strays.values() if s.at == subject and s.where is Where.STATION]
        yield from (_taken_off(stray) for stray in strays[:PALLETS_ASKED])
        if "unreadable" in alarm.message and subject in state.site.stations:
            yield from _never_scanned(state, subject)
    elif code in TRAFFIC and (pallet := state.pallets.get(subject)):
        yield from _about_riding_pallet(state, code, pallet)
    elif code in (Code.ORDER_IN_DOUBT, Code.STATION_EMPTY, Code.CONVEYOR_STUCK):
        for front in state.conveyor(subject)[:1] if subject in state.site.stations else ():
            yield _is_first(front) if code is Code.ORDER_IN_DOUBT else _taken_off(front)


def _about_riding_pallet(state: SiteState, code: Code, pallet: Pallet) -> Iterator[Json]:
    if code is Code.NO_WAY:
        yield _taken_off(pallet)
    elif code is Code.PALLET_LATE:
        lost = [] if pallet.stray else [{"label": "Cannot find it", "place": "missing"}]
        answers = [*lost, {"label": "It has left the site", "place": "gone"}]
        text = f"Is {called(pallet)} no longer on the conveyor?"
        yield {"text": text, "load": pallet.id, "answers": answers, "elsewhere": True}
    elif code is Code.PALLET_IN_DOUBT and pallet.spot:
        point, mark = pallet.spot
        # One that is passing through would be gone before anyone had read it. No label is suggested.
        if mark == ON and not state.records.points[point].to:
            yield {"text": f"Which load is at {point}?", "place": point, "load": None}


def _never_scanned(state: SiteState, station: str) -> Iterator[Json]:
    """The store of a pallet whose label could not be read would wait for ever."""
    names = islice(state.index.expected[state.site.stations[station].aisle], STORES_OFFERED)
    stores = [task for name in names for task in state.puts_on(state.pallets[name])]
    if answers := [{"label": f"It is {task.load}", "request": task.request.id} for task in stores]:
        yield {"text": "If it is not sent in again, whose store is to be cancelled?", "answers": answers}


def _about_held_crane(state: SiteState, crane: Crane) -> Iterator[Json]:
    carried, report = state.forks_of(crane), crane.report
    loaded = report.loaded_forks if report else set()
    pallets = [state.pallets[name] for name in crane.doubts if name in state.pallets]
    pallets += [
        p for fork, p in sorted(carried.items()) if report and fork not in loaded and p not in pallets
    ]
    # A fork must be free in the record before another pallet can be put on it.
    # With nothing on the fork, its pallet comes last, since it may be in another's slot.
    pallets.sort(key=lambda p: 1 if p.where is not Where.FORK else 0 if p.fork in loaded else 2)
    yield from (_where_is(state, pallet, pallet.id) for pallet in pallets[:PALLETS_ASKED])
    for fork in sorted(loaded - carried.keys()) if report and not pallets else ():
        yield {
            "text": f"Which load is on {fork_name(state, crane, fork)}?",
            "place": _fork_place(state, crane, fork),
            "load": report and report.label_on(fork),
        }


def _fork_place(state: SiteState, crane: Crane, fork: int) -> str:
    return f"{crane.name}/{fork}" if state.site.aisles[crane.aisle].crane.forks > 1 else crane.name


def _where_is(state: SiteState, pallet: Pallet, load: str) -> Json:
    """The places that it could have reached from where the record last had it."""
    crane = state.crane_at.get(pallet.aisle)
    fork_is_loaded = crane and crane.report and crane.report.loaded and pallet.where is not Where.MISSING
    loaded = sorted(crane.report.loaded_forks) if crane and crane.report and fork_is_loaded else []
    forks = [_fork_place(state, crane, fork) for fork in loaded if crane]
    outputs = [task.station for task in state.gets_on(pallet) if state.has_turn(task)]
    places = [
        pallet.at,
        *forks,
        pallet.order.slot,
        pallet.order.station,
        *outputs,
    ]
    answers = [_answer(state, place) for place in dict.fromkeys(places) if place]
    is_mixed_up = crane and Code.LOAD_IN_DOUBT in state.holds[crane.name] and pallet.id in crane.doubts
    if is_mixed_up and not fork_is_loaded:
        answers += [
            _astray(each) for each in state.site.aisles[pallet.aisle].stations if each.name not in places
        ]
    if not pallet.stray and pallet.where is not Where.MISSING:
        answers.append({"label": "Cannot find it", "place": "missing"})
    else:
        answers.append({"label": "It has left the site", "place": "gone"})
    return {"text": f"Where is {called(pallet)}?", "load": load, "answers": answers, "elsewhere": True}


def _answer(state: SiteState, place: str) -> Json:
    words = "In" if place in state.site.slots else "At" if place in state.site.stations else "On the fork of"
    crane, _, fork = place.partition("/")
    is_numbered = fork and words == "On the fork of"
    return {"label": f"On fork {fork} of {crane}" if is_numbered else f"{words} {place}", "place": place}


def _astray(station: Station) -> Json:
    """An answer for a pallet that has come out in another's place."""
    if station.is_input:
        means = f"You have put it first in line to go in at {station.name}. The crane stores it again."
        return {"label": f"Put back in at {station.name}", "place": station.name, "means": means}
    means = "It leaves the record, and the WMS is told. Keep it from being shipped, and have it stored again."
    return {"label": f"At {station.name}", "place": station.name, "means": means}


def _is_first(pallet: Pallet) -> Json:
    answers = [
        {"label": "Yes, it is first", "place": pallet.at},
        {"label": "It is off the conveyor", "place": "gone"},
    ]
    return {"text": f"Is it {called(pallet)}?", "load": pallet.id, "answers": answers}


def _taken_off(pallet: Pallet) -> Json:
    answers = [{"label": "It is off the conveyor", "place": "gone"}]
    return {"text": f"Has {called(pallet)} been taken away?", "load": pallet.id, "answers": answers}


def called(pallet: Pallet) -> str:
    """What someone who stands beside it would read."""
    if pallet.stray:
        return f"the pallet labelled {pallet.label}" if pallet.label else "the pallet with no readable label"
    return pallet.id
