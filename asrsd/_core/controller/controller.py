"""The controller's one entrance."""

from collections.abc import Callable
from typing import Any

from asrsd._core.controller import inputs
from asrsd._core.controller.conveying import conveying, labels, steering, tracking
from asrsd._core.controller.dispatch import commands, dispatch, forks
from asrsd._core.controller.effects import Effects, Refusal
from asrsd._core.controller.operator import (
    blocking,
    conveyors,
    holding,
    locate,
    orders,
    reconcile,
    stock,
    waiting,
)
from asrsd._core.controller.reports import conditions, reports, surprises
from asrsd._core.controller.reports.doubts import distrust
from asrsd._core.controller.requests import admission, amending, groups, trading
from asrsd._core.controller.state.reading import SiteState
from asrsd._core.controller.state.records import Pallet, Records, Task
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import Trigger
from asrsd._core.model.advice import CycleAnswer, CycleQuestion, EntryQuestion, News
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.request import Request
from asrsd._core.model.site import Site

CLOCK_JUMP_S = 60.0


class Controller:
    def __init__(self, site: Site, records: Records, *, plan_ahead: bool = True) -> None:
        """`plan_ahead` asks for the next cycle during this one, which gains nothing in replay."""
        self._state = State(site, records)
        self.state: SiteState = self._state
        self._plan_ahead = plan_ahead
        self._outdated: dict[str, int] = {}
        """For each crane, the number of the last question that was put before its work last changed."""

    def handle(self, event: inputs.Input, now: float, steady_s: float) -> Effects:
        """Take one input. `now` is the wall clock; `steady_s` never jumps, even over a restart."""
        state, header = self._state, self._state.header
        effects = state.out = Effects()
        jump_s = (now - header.now) - (steady_s - header.steady_s)
        set_back = now < header.now
        header.now, header.steady_s = now, steady_s
        if abs(jump_s) > CLOCK_JUMP_S and not isinstance(event, inputs.Start | inputs.Restored):
            state.raise_alarm(AlarmCode.CLOCK_JUMPED, "clock", f"the wall clock jumped by {jump_s:+.0f} s")
        if set_back:
            state.index.shelves.forget_bookmarks()
        try:
            _HANDLERS[type(event)](state, event)
        except Refusal as refusal:
            effects.refusal = refusal
        if set_back:  # Loads that had expired may be fit to go again.
            trading.reallocate(state, everything=True)
        if state.records.plcs:
            conveying.convey(state)
        self._carry_on()
        if state.records.plcs:
            self._settle_conveyors()
        if state.missing_changed:
            reconcile.watch_missing(state)
        if (
            state.wakes_s
            or state.quarantine.untold
            or state.index.shelves.expiring.keys
            or header.reallocating
        ):
            trading.set_timer(state)
        return effects

    def _settle_conveyors(self) -> None:
        """What the cranes have just done may give the conveyors something to do, and they the cranes.

        Two rounds nearly always do. Whatever is left after a few more waits for the next input.
        """
        for _ in range(8):
            conveying.convey(self._state)
            if not (self._state.dirty_cranes or self._state.dirty_groups):
                return
            self._carry_on()

    def _carry_on(self) -> None:
        """Look for the next thing to do wherever something has changed. That may change more."""
        state, dirty = self._state, self._state.dirty_cranes
        while dirty or state.dirty_groups:
            aisles_changed = False
            while dirty:
                name = min(dirty)
                if crane := state.cranes.get(name):
                    state.unsaved.add(("cranes", name))
                    if name in state.wakes_s:
                        del state.wakes_s[name]
                    self._outdated[name] = crane.question
                    if state.out.questions:
                        commands.drop_unsent_question(state, crane)
                    dispatch.dispatch(state, crane, self._plan_ahead)
                    aisles_changed |= conditions.update(state, crane)
                dirty.remove(name)
            if state.dirty_groups:
                groups.watch(state)
            if aisles_changed or (state.obstructed and state.dirty_pallets):
                trading.reallocate(state, everything=aisles_changed)
            state.dirty_pallets.clear()

    @property
    def wake_s(self) -> float | None:
        """When, on the steady clock, a `Tick` is next needed."""
        return min(self._state.wakes_s.values()) if self._state.wakes_s else None

    def is_outdated(self, question: CycleQuestion) -> bool:
        """Whether anything has happened to its crane since. If so, the host may reply with `AskAgain`.

        A host that holds its questions until an instant's requests are in has them planned together.
        """
        return question.number <= self._outdated.get(question.crane, -1)

    def postponement(self, request: Request) -> str | None:
        return admission.postponement(self._state, request)

    def entry_question(self, request: Request, now: float) -> EntryQuestion | None:
        return admission.entry_question(self._state, request, now)

    def waiting_for(self, task: Task) -> str:
        return waiting.waiting_for(self._state, task)

    def take_unsaved(self) -> set[tuple[str, str]]:
        """The table and key of each record that has changed since the last call."""
        unsaved, self._state.unsaved = self._state.unsaved, set()
        return unsaved

    def take_news(self) -> News:
        """What the policies must hear before their next question."""
        news, self._state.index.news = self._state.index.news, News()
        return news


def _start(state: State, _: inputs.Start) -> None:
    for crane in state.cranes.values():
        crane.online = False
        forks.update(state, crane)
        state.advance(crane, Trigger.FORGET)
    for name in state.records.plcs:
        state.plc(name).online = False
    groups.watch(state)


def _restored(state: State, restored: inputs.Restored) -> None:
    state.header.epoch, state.header.epoch_after_seq = restored.epoch, state.header.event_seq
    state.header.stock_number = 0
    _start(state, inputs.Start())
    for name in state.records.plcs:
        state.plc(name).boot = None
    labels.doubt(state, list(state.index.traffic.riding.values()), "the journal was restored from a backup")
    for name, aisles in state.site.cranes.items():
        crane = state.crane(name)
        # No count and no cancelled store would show that one of these has gone since.
        waiting = (
            each for aisle in aisles for station in aisle.inputs for each in state.conveyor(station.name)
        )
        crane.doubts += [
            p.id for p in waiting if _has_no_store_to_cancel(state, p) and p.id not in crane.doubts
        ]
        message = f"the journal was restored from a backup, and may be behind the rack of {name}"
        distrust(state, crane, AlarmCode.STOCK_UNCONFIRMED, message)


def _has_no_store_to_cancel(state: State, pallet: Pallet) -> bool:
    """That includes a part load whose partner was being fetched, since its store has started."""
    is_awaited = pallet.order.partner is not None and any(task.started for task in state.puts_on(pallet))
    return pallet.stray or pallet.order.ahead or is_awaited


def _tick(state: State, _: inputs.Tick) -> None:
    # Not only those that are due: wake times are not saved, and a rerun from a checkpoint must agree.
    state.dirty_cranes.update(state.cranes)
    if state.records.groups:
        groups.watch(state)
    if trading.is_behind(state):
        trading.catch_up(state)
    if state.header.reallocating:
        trading.reallocate(state, everything=True)


def _notice(state: State, notice: inputs.Notice) -> None:
    state.raise_alarm(notice.code, notice.subject, notice.message)


_HANDLERS: dict[type, Callable[[State, Any], None]] = {
    inputs.Start: _start,
    inputs.Restored: _restored,
    inputs.Stock: stock.load_stock,
    inputs.Tick: _tick,
    inputs.Submit: admission.submit,
    inputs.Heard: reports.heard,
    inputs.Silent: reports.silent,
    inputs.ConveyorHeard: tracking.heard,
    inputs.ConveyorSilent: tracking.silent,
    inputs.AisleAnswer: steering.advise,
    inputs.CloseWay: conveyors.close_or_open,
    inputs.OpenWay: conveyors.close_or_open,
    inputs.Notice: _notice,
    CycleAnswer: commands.advise,
    inputs.AskAgain: commands.ask_again,
    inputs.Pause: orders.pause,
    inputs.Resume: orders.resume,
    inputs.Drain: orders.drain,
    inputs.Withdraw: orders.withdraw,
    inputs.Confirm: orders.confirm,
    inputs.BlockSlots: blocking.block,
    inputs.UnblockSlots: blocking.unblock,
    inputs.ClearAlarm: orders.clear_alarm,
    inputs.CancelRequest: orders.cancel,
    inputs.Locate: locate.locate,
    inputs.Undo: surprises.undo,
    inputs.Hold: holding.hold,
    inputs.Release: holding.release,
    inputs.Prioritise: amending.prioritise,
    inputs.Skip: groups.skip,
    inputs.Reconcile: reconcile.reconcile,
}
