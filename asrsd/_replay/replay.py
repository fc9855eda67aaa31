"""A site on a virtual clock: the real controller, the policies and the simulated floor."""

import contextlib
import gc
import heapq
import math
from collections import deque
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, count

from asrsd._core.controller import inputs
from asrsd._core.controller.controller import Controller
from asrsd._core.controller.state.records import Header, Records, Where
from asrsd._core.model.advice import CycleQuestion, EntryQuestion
from asrsd._core.model.crane import Command
from asrsd._core.model.errors import InputError
from asrsd._core.model.event import FINAL, Event
from asrsd._core.model.request import Request, StockItem
from asrsd._core.model.site import Site
from asrsd._policy_host.loader import Loaded
from asrsd._policy_host.local import LocalPolicies
from asrsd._replay.pickers import Pickers
from asrsd._replay.recorded import Recording
from asrsd._replay.tally import Observer, Result, Tally
from asrsd_sim._crane import SimCrane
from asrsd_sim._loading import faultless_floor
from asrsd_sim._sender import Turnaround

_PROGRESS_EVERY = 500
_FORGET_EVERY = 64
_GIVE_UP_S = 7 * 24 * 3600

Due = SimCrane | Request | Callable[[], object]


class Replay:
    """Give it requests in time order with `send`, then call `finish`."""

    def __init__(
        self,
        site: Site,
        stock: Sequence[StockItem],
        storage: Loaded,
        routing: Loaded,
        *,
        start_s: float = 0.0,
        seed: int = 0,
        scanners: bool = False,
        observers: Sequence[Observer] = (),
        memory: object = None,
        records: Records | None = None,
        recording: Recording | None = None,
        last_visits: Container[str] = (),
    ) -> None:
        """Without `scanners`, loads count as present everywhere: the stream has no `arrive` rows.

        `records` are those of a site at rest, to start from in place of an empty one.
        With a `recording`, requests keep the order that its slots depend on.
        After the retrievals in `last_visits`, a picker takes the pallet off.
        """
        self.site = site = _as_replayed(site, scanners)
        self.now = self._start_s = start_s
        records = records or Records(Header("replay", now=start_s, steady_s=start_s))
        self._controller = Controller(site, records, plan_ahead=False)
        state = self._controller.state
        if refusal := self._controller.handle(inputs.Stock(list(stock)), start_s, start_s).refusal:
            raise InputError(f"the opening stock: {refusal.message}")
        self._controller.take_news()
        self.policies = LocalPolicies(site, state.snapshot(), storage, routing, seed, memory)
        self._tally = Tally(site.stations)
        self._recording, self._gate = recording, recording or Turnaround()
        rack = {pallet.at: pallet.id for pallet in state.pallets.values()}
        self._floor = faultless_floor(site, rack, self._after)
        self._belts = self._floor.belts
        self._belts.listeners.append(self._conveyed)
        self._pickers = (
            Pickers(self._belts, self._gate.hear, self._drain, last_visits) if site.network.stops else None
        )
        self.cranes = self._floor.cranes
        self._observers = [self._tally, *observers]
        self._open: dict[str, tuple[Request, float]] = {}
        self._agenda: list[tuple[float, int, Due]] = []
        self._questions: deque[CycleQuestion] = deque()
        """Held until the clock is about to move on, so that requests of one instant are seen together."""
        self._order = count()
        self._requests = self._fallbacks = 0
        self._first_s = start_s
        self._used_slots = self._peak_slots = len(rack)
        for name, crane in self.cranes.items():
            self._drain(inputs.Heard(name, crane.state()))
        for name in site.network.points_of:
            self._conveyed(name, None)

    def send(self, time_s: float, request: Request) -> None:
        self.run_until(time_s)
        if not self._requests:
            self._first_s = time_s
        self._requests += 1
        if request.id in self._open:
            raise InputError(f"the request id {request.id} is used twice")
        self._open[request.id] = request, time_s
        self._drain(request)
        if not self._requests % _FORGET_EVERY:
            self._controller.take_unsaved()  # Nothing is saved here.

    def run_until(self, time_s: float) -> None:
        self._advance(time_s)
        if time_s > self.now:
            self.now = time_s

    def finish(self) -> Result:
        """Run until the cranes are at rest. Work that cannot end (a load never scanned) is unfinished."""
        self._drain(inputs.Drain())  # Or staging would go on after the last request.
        left = None
        while left != len(self._open):
            left = len(self._open)
            self._advance(self.now + _GIVE_UP_S)
        return self.result()

    def result(self) -> Result:
        tally, cranes = self._tally, self.cranes.values()
        end_s = self._first_s if tally.last_end_s is None else tally.last_end_s
        span_s = round(end_s - self._first_s, 3)
        return Result(
            requests=self._requests,
            completed=tally.ends["completed"],
            rejected=tally.ends["rejected"],
            failed=tally.ends["failed"],
            cancelled=tally.ends["cancelled"],
            unfinished=len(self._open),
            travel_s=round(sum(crane.travel_s for crane in cranes), 3),
            single_cycles=tally.cycles[1],
            dual_cycles=tally.cycles[2],
            peak_slots=self._peak_slots,
            wait_s=tally.wait_s(),
            late=tally.late,
            crane_use=round(sum(c.busy_s for c in cranes) / len(cranes) / (self.now - self._start_s or 1), 4),
            fallbacks=self._fallbacks,
            problems=tally.problems,
            policy_fault=self.policies.first_fault,
            relocations=tally.slot_to_slot - (0 if self._recording else tally.moves),
            crane_s=round(sum(crane.busy_s for crane in cranes), 3),
            retrieval_wait_s=tally.wait_s("retrieve"),
            span_s=span_s,
            stations=self._pickers.stations(span_s, end_s) if self._pickers else {},
        )

    def _advance(self, until_s: float) -> None:
        """Do all that is due by then, in order."""
        agenda, questions, controller = self._agenda, self._questions, self._controller
        while True:
            next_s = agenda[0][0] if agenda else math.inf
            if questions and next_s > self.now and until_s > self.now:
                self._answer(questions.popleft())
            elif (wake_s := controller.wake_s) is not None and wake_s < next_s and wake_s <= until_s:
                self.now = max(self.now, wake_s)
                self._drain(inputs.Tick())
            elif next_s > until_s:
                return
            else:
                self.now, _, due = heapq.heappop(agenda)
                if isinstance(due, SimCrane):
                    self._finish_step(due)
                elif isinstance(due, Request):
                    self._drain(due)
                else:
                    due()

    def _answer(self, question: CycleQuestion) -> None:
        if self._controller.is_outdated(question):
            self._drain(inputs.AskAgain(question.crane, question.number))
        else:
            self.policies.hear(self._controller.take_news())
            self._drain(self.policies.cycle(question))

    def _finish_step(self, crane: SimCrane) -> None:
        held = len(crane.rack)
        done = crane.finish_step()
        self._used_slots += len(crane.rack) - held
        if crane.busy:
            self._schedule(self.now + crane.step_s(), crane)
            if done[0].do == "pick" and not done[1:]:
                return  # No request ends at a pick, and the next state tells of it too.
        self._drain(inputs.Heard(crane.name, crane.state()))
        if self._used_slots > self._peak_slots:
            self._peak_slots = self._used_slots
        for step in done if self.site.mixed_loading else ():
            out = self._controller.state.pallets.get(step.load or "") if step.do == "drop" else None
            if out and out.where is Where.HANDLING and self.site.stations[out.at].scanner:
                scan = Request(f"\0scan {next(self._order)}", "arrive", out.id, station=out.at)
                self._schedule(self.now + self.site.handling_s, scan)

    def _schedule(self, time_s: float, due: Due) -> None:
        heapq.heappush(self._agenda, (time_s, next(self._order), due))

    def _after(self, delay_s: float, act: Callable[[], object]) -> None:
        self._schedule(self.now + delay_s, act)

    def _conveyed(self, conveyor: str, points: list[str] | None) -> None:
        self._drain(inputs.ConveyorHeard(conveyor, self._belts.state(conveyor, points)))

    def _drain(self, first: inputs.Input | Request) -> None:
        """Handle an input, and all that follows from it at the same instant."""
        todo = [first]
        for item in todo:  # It grows as events set requests free.
            if isinstance(item, Request) and item.type != "done" and self._gate.holds(item):
                continue
            if self._pickers and isinstance(item, Request) and self._pickers.have_done(item):
                todo += self._pass_over(item)
                continue
            cause = self._submission(item) if isinstance(item, Request) else item
            effects = self._controller.handle(cause, self.now, self.now)
            for event in effects.events:
                self._floor.hear(event)
                if event.status != "started":
                    todo += self._hear(event)
            for decision in effects.decisions:
                self._fallbacks += decision.fallback is not None
                self._command(decision.command)
            if effects.questions:
                self._questions += effects.questions
            for route in effects.routes:
                self._belts.receive(route)
            if effects.aisle_questions:
                todo += self._aisles(effects.aisle_questions)

    def _aisles(self, questions: Sequence[tuple[str, EntryQuestion]]) -> Iterator[inputs.AisleAnswer]:
        self.policies.hear(self._controller.take_news())
        for pallet, question in questions:
            if advice := self.policies.entry(question):
                yield inputs.AisleAnswer(pallet, advice)
            else:
                self._fallbacks += 1

    def _pass_over(self, request: Request) -> list[Request]:
        """It counts as completed, and as a `done`, since no crane has served it."""
        if sent := self._open.get(request.id):
            self._open[request.id] = replace(request, type="done"), sent[1]
        return self._hear(Event(0, self.now, request.id, request.type, "completed", load=request.load))

    def _submission(self, request: Request) -> inputs.Submit:
        question = self._controller.entry_question(request, self.now)
        if question is None:
            return inputs.Submit(request)
        self.policies.hear(self._controller.take_news())
        advice = self.policies.entry(question)
        self._fallbacks += advice is None
        return inputs.Submit(request, advice)

    def _hear(self, event: Event) -> list[Request]:
        """Gives the requests that were held back until this event."""
        if event.status in FINAL and (sent := self._open.pop(event.request, None)):
            for observer in self._observers:
                observer.ended(sent[0], sent[1], event)
        if self._pickers and self._pickers.take(event):
            return []
        return self._gate.hear(event) if event.type == "retrieve" or self._recording else []

    def _command(self, command: Command) -> None:
        crane = self.cranes[command.crane]
        if crane.receive(command):
            self._schedule(self.now + crane.step_s(), crane)
        for observer in self._observers:
            observer.commanded(self.now, command)


def replay(
    site: Site,
    stream: Iterable[tuple[float, Request]],
    stock: Sequence[StockItem],
    storage: Loaded,
    routing: Loaded,
    *,
    seed: int = 0,
    scanners: bool = False,
    observers: Sequence[Observer] = (),
    progress: Callable[[int], None] | None = None,
    recording: Recording | None = None,
    last_visits: Container[str] = (),
) -> Result:
    """Run a whole stream. `progress` hears how many requests have been sent."""
    requests = iter(stream)
    first = next(requests, None)
    start_s = first[0] if first else 0.0
    with _rare_collections():
        run = Replay(
            site,
            stock,
            storage,
            routing,
            start_s=start_s,
            seed=seed,
            scanners=scanners,
            observers=observers,
            recording=recording,
            last_visits=last_visits,
        )
        for sent, (time_s, request) in enumerate(chain([first] if first else [], requests), 1):
            run.send(time_s, request)
            if progress and sent % _PROGRESS_EVERY == 0:
                progress(sent)
        return run.finish()


@contextlib.contextmanager
def _rare_collections() -> Iterator[None]:
    """The controller makes many small objects and no cycles, so the collector's rounds are mostly waste."""
    usual = gc.get_threshold()
    gc.set_threshold(50_000, *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _as_replayed(site: Site, scanners: bool) -> Site:
    """No message is lost here, so no command needs repeating. Nobody reads the alarms."""
    never = math.inf
    timeouts = replace(
        site.timeouts, command_repeat_s=never, command_alarm_s=never, step_alarm_s=never, wait_alarm_s=never
    )
    aisles = {
        name: replace(
            aisle, stations=tuple(replace(s, scanner=s.scanner and scanners) for s in aisle.stations)
        )
        for name, aisle in site.aisles.items()
    }
    return replace(site, aisles=aisles, timeouts=timeouts)
