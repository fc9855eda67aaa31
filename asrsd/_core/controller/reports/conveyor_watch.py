"""The filter between the conveyors' streams of states and the controller, by the cranes' rules.

A state has every point, but only those that have changed are passed on. That keeps the journal small.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from asrsd._core.controller.inputs import ConveyorHeard, ConveyorSilent
from asrsd._core.controller.reports.watch import REVIVAL_STATES
from asrsd._core.model.conveyor import ConveyorState

_BOOTS_REMEMBERED = 64


@dataclass(slots=True)
class _Plc:
    heard_s: float
    last: ConveyorState | None = None
    silent: bool = False
    old_boots: deque[int] = field(default_factory=lambda: deque(maxlen=_BOOTS_REMEMBERED))
    stray: ConveyorState | None = None
    strays: int = 0


class ConveyorWatch:
    def __init__(self, conveyors: Iterable[str], silent_s: float, now_s: float) -> None:
        self._silent_s, self._lines = silent_s, {name: _Plc(now_s) for name in conveyors}

    def hear(
        self, name: str, state: ConveyorState | None, now_s: float
    ) -> ConveyorHeard | ConveyorSilent | None:
        """Take a conveyor's whole state, or None for its will."""
        line = self._lines[name]
        if state is None:
            return self._silence(name)
        last = line.last
        if last and last.boot == state.boot and state.tick <= last.tick:
            return None
        if state.boot in line.old_boots:
            if not self._revived(line, state):
                return None
            line.old_boots.remove(state.boot)
        if last and last.boot != state.boot:
            line.old_boots.append(last.boot)
        known = last.points if last and last.boot == state.boot and not line.silent else {}
        line.heard_s, line.last, line.silent, line.strays = now_s, state, False, 0
        # Copies, since the controller may keep them and change them.
        changed = {
            point: replace(new)
            for point, new in state.points.items()
            if new is not (old := known.get(point)) and new != old
        }
        if not changed and last and last.stopped == state.stopped:
            return None
        return ConveyorHeard(name, ConveyorState(state.boot, state.tick, state.stopped, changed))

    def silences(self, now_s: float) -> list[ConveyorSilent]:
        overdue = [name for name, line in self._lines.items() if now_s - line.heard_s >= self._silent_s]
        return [silence for name in overdue if (silence := self._silence(name))]

    def _silence(self, name: str) -> ConveyorSilent | None:
        line = self._lines[name]
        was_silent, line.silent = line.silent, True
        return None if was_silent else ConveyorSilent(name)

    @staticmethod
    def _revived(line: _Plc, state: ConveyorState) -> bool:
        """A late state of a boot that was never seen looks like a reboot, and would shut out the true one."""
        rising = line.stray is not None and line.stray.boot == state.boot and line.stray.tick < state.tick
        line.stray, line.strays = state, line.strays + 1 if rising and line.silent else 0
        return line.strays >= REVIVAL_STATES
