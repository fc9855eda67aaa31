"""Every alarm that asrsd can raise, with what to do about it."""

from dataclasses import dataclass
from enum import StrEnum


class AlarmCode(StrEnum):
    """`{}` in a remedy stands for the alarm's subject. The docstrings go into the manual's reference."""

    remedy: str

    def __new__(cls, code: str, remedy: str = "") -> "AlarmCode":
        member = str.__new__(cls, code)
        member._value_, member.remedy = code, remedy
        return member

    CRANE_OFFLINE = (
        "crane_offline",
        "Check the crane's power, gateway and network. It takes work again by itself when it reports.",
    )
    """The broker sent the crane's will, or no state came for `crane_silent_s`. Its work waits, and new work
    avoids the aisle."""
    CRANE_NOT_AUTOMATIC = (
        "crane_not_automatic",
        "Deal with the crane and put it in automatic. It carries on from where it stopped.",
    )
    """The crane is in `manual` or `fault`. Its work waits, and new work avoids the aisle."""
    CRANE_STALLED = (
        "crane_stalled",
        "Look at the crane. To break the step off, switch it to manual and back to automatic.",
    )
    """No step has ended for `step_alarm_s`. The command stays in flight."""
    CRANE_UNREADABLE = (
        "crane_unreadable",
        "Correct the state message in the crane's gateway, then clear this alarm.",
    )
    """A state message was malformed, and was ignored. The alarm names the field."""
    COMMAND_UNANSWERED = (
        "command_unanswered",
        "Check that the gateway may read its command topic. To free the work: asrsd ctl withdraw {}",
    )
    """The crane reports, but has not taken a command for `command_alarm_s`. The command is being repeated."""
    CRANE_REBOOTED = (
        "crane_rebooted",
        "Find each load named, and say where it is: asrsd ctl locate LOAD PLACE",
    )
    """The crane lost its memory during a command, so nobody knows how far it got."""
    FORK_MISMATCH = (
        "fork_mismatch",
        "Look at the fork, and say where each load is: asrsd ctl locate LOAD PLACE. "
        "If the record is right as it stands: asrsd ctl confirm {}",
    )
    """The fork is loaded where the record has it empty, or the other way round."""
    CRANE_ERROR = (
        "crane_error",
        "Find the cause at the crane, and check that the site file matches it. "
        "Correct any load with asrsd ctl locate, then: asrsd ctl confirm {}",
    )
    """The crane gave an error that asrsd cannot work around, or a state that breaks the crane rules."""
    JOURNAL_BEHIND = (
        "journal_behind",
        "Make sure that nothing else commands this crane. Check the aisle's stock, "
        "correct it with asrsd ctl locate, then: asrsd ctl confirm {}",
    )
    """The crane has run a command that the journal lacks. The journal is new or old, or something else
    commands the crane."""
    STOCK_UNCONFIRMED = (
        "stock_unconfirmed",
        "Check the aisle's stock and conveyors, correct them with asrsd ctl locate, "
        "then: asrsd ctl confirm {}",
    )
    """The journal was restored from a backup, and the rack may have changed since."""
    LOAD_IN_DOUBT = (
        "load_in_doubt",
        "Read the label of each load named, and say where it is: asrsd ctl locate LOAD PLACE. "
        "If the record is right as it stands: asrsd ctl confirm {}",
    )
    """A pallet may not be the one that the record names: its label differs, or the order was lost."""
    SENSOR_SUSPECT = (
        "sensor_suspect",
        "Look at the slots named. If the sensor was wrong, mend it, then: asrsd ctl undo {}. "
        "If it was right: asrsd ctl confirm {}",
    )
    """The crane found `max_surprises` slots in a row empty or occupied, against the record."""
    ORDER_IN_DOUBT = (
        "order_in_doubt",
        "Read the label of the first pallet at {}. If it is the load named: asrsd ctl locate LOAD {}. "
        "If not, scan that load again or cancel its store.",
    )
    """It is not known which pallet is first on a conveyor, so none is picked from it."""
    REQUEST_WAITING = (
        "request_waiting",
        "Deal with what the requests wait for, or cancel them: asrsd ctl cancel REQUEST",
    )
    """Requests have waited for `wait_alarm_s` on something outside the daemon, which the alarm names."""
    POSITION_MISSING = (
        "position_missing",
        "Have the WMS send the request for that position. If it will not come: asrsd ctl skip {}",
    )
    """A group waits for a position for which no request has come."""
    HELD_LOAD_LEFT = (
        "held_load_left",
        "Stop the load at the output station and tell the WMS, then clear this alarm.",
    )
    """A load was put on hold, or expired, too late to stop its retrieval."""
    SLOT_OCCUPIED = (
        "slot_occupied",
        "See what is in the slot. Remove it, or record it with asrsd ctl locate. Then: asrsd ctl unblock {}",
    )
    """A drop found something in a slot that should be empty. The slot is blocked, and the load goes to
    another."""
    SLOT_EMPTY = (
        "slot_empty",
        "See that the slot is really empty, then: asrsd ctl unblock {}",
    )
    """A pick found nothing. The slot is blocked, and its load is missing."""
    LOAD_MISSING = (
        "load_missing",
        "Look for the load, and say where it is, or that it is gone: asrsd ctl locate {} PLACE",
    )
    """The load was not where the record had it. A retrieval of that load fails, and one by product takes the
    next."""
    STATION_EMPTY = (
        "station_empty",
        "Bring the load to the station; the crane keeps trying. If it won't come: asrsd ctl cancel REQUEST",
    )
    """A pick found no load at an input. It is tried again between other work."""
    STATION_FULL = (
        "station_full",
        "Clear the station. Its retrievals resume by themselves.",
    )
    """An output cannot take a load, so its retrievals wait. After `station_full_s`, a load on the fork goes
    back if other work waits."""
    UNEXPECTED_LOAD = (
        "unexpected_load",
        "Leave the pallet where it is: the crane takes it to an output. Collect it there, then clear "
        "this alarm. If it was taken off the conveyor: asrsd ctl locate PALLET gone",
    )
    """A scanner saw a pallet that no store names, or could not read its label."""
    PALLET_NOT_BACK = (
        "pallet_not_back",
        "Finish the merge or split and scan the pallet. Its station's conveyor waits for it.",
    )
    """A pallet that is out for a merge or split has not been scanned 10 minutes after `handling_s`."""
    NO_SLOT = (
        "no_slot",
        "Take the load from the output station. Unblock or empty some slots, then clear this alarm.",
    )
    """A store lost its room after it was accepted. Its load was taken to an output, and the store failed."""
    FORK_STUCK = (
        "fork_stuck",
        "Unblock a slot in this aisle, or request the load, or take it off and use asrsd ctl locate.",
    )
    """No slot can take the load on the fork, so the aisle waits."""
    CONVEYOR_STUCK = (
        "conveyor_stuck",
        "Unblock a slot in this aisle, or request a load from it, or take the pallet off "
        "and use asrsd ctl locate. The conveyor at {} waits for it.",
    )
    """No slot can take a pallet that is going back into the rack."""
    POLICY_FAULT = (
        "policy_fault",
        "Work goes on under the fallback. Mend the plugin, or change it with asrsd ctl policy set. "
        "Then clear this alarm.",
    )
    """A policy crashed, hung or gave an illegal answer."""
    POLICY_REVERTED = (
        "policy_reverted",
        "Try the plugin with asrsd plugin test before you set it again, then clear this alarm.",
    )
    """A new policy kept failing, so the one before it serves again."""
    DISK_FULL = (
        "disk_full",
        "Free space on the journal's disk, or mend the disk. asrsd resumes by itself.",
    )
    """The journal cannot be written. New requests and orders get `try_later`, and cranes get no further
    command."""
    CLOCK_JUMPED = (
        "clock_jumped",
        "Check the computer's time service: deadlines and event times follow it. Then clear this alarm.",
    )
    """The wall clock jumped by over a minute. Timeouts and retention are not affected."""


HOLDS = (
    AlarmCode.CRANE_REBOOTED,
    AlarmCode.FORK_MISMATCH,
    AlarmCode.CRANE_ERROR,
    AlarmCode.JOURNAL_BEHIND,
    AlarmCode.STOCK_UNCONFIRMED,
    AlarmCode.LOAD_IN_DOUBT,
    AlarmCode.SENSOR_SUSPECT,
)
"""While one of these stands, its crane gets no command."""

CONDITIONS = (
    AlarmCode.CRANE_OFFLINE,
    AlarmCode.CRANE_NOT_AUTOMATIC,
    AlarmCode.CRANE_STALLED,
    AlarmCode.COMMAND_UNANSWERED,
    AlarmCode.STATION_EMPTY,
    AlarmCode.STATION_FULL,
    AlarmCode.ORDER_IN_DOUBT,
    AlarmCode.PALLET_NOT_BACK,
    AlarmCode.FORK_STUCK,
    AlarmCode.CONVEYOR_STUCK,
    AlarmCode.REQUEST_WAITING,
)
"""These are worked out from an aisle's state after each change, so they show exactly while they are true."""


@dataclass(slots=True)
class Alarm:
    code: AlarmCode
    subject: str
    message: str
    since: float

    @property
    def id(self) -> str:
        return alarm_id(self.code, self.subject)

    @property
    def remedy(self) -> str:
        return self.code.remedy.replace("{}", self.subject)


def alarm_id(code: AlarmCode, subject: str) -> str:
    return f"{code}:{subject}"
