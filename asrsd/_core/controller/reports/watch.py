"""The filter between the cranes' stream of states and the controller.

Cranes repeat themselves every second. Only a state that is new and says something new becomes an
input, and so does a silence. That keeps heartbeats out of the journal.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from operator import attrgetter

from asrsd._core.controller.inputs import Heard, Silent
from asrsd._core.controller.state.records import Crane
from asrsd._core.model.crane import CraneState

REVIVAL_STATES = 5
"""An offline crane is taken to be in a superseded boot once that has sent this many rising ticks."""
_CONDITION = attrgetter(*(name for name in CraneState.__slots__ if name not in ("tick", "column", "level")))


@dataclass(slots=True)
class _Line:
    heard_s: float
    last: CraneState | None
    silent: bool = False
    passed_on: bool = False
    stray: CraneState | None = None
    strays: int = 0


class Watch:
    def __init__(self, cranes: Mapping[str, Crane], silent_s: float, now_s: float) -> None:
        self._cranes, self._silent_s = cranes, silent_s
        self._lines = {name: _Line(now_s, crane.report) for name, crane in cranes.items()}

    def hear(self, name: str, state: CraneState | None, now_s: float) -> Heard | Silent | None:
        """Take a crane's state, or None for its will."""
        line = self._lines[name]
        if state is None:
            return self._silence(name)
        last = line.last
        if last and last.boot == state.boot and state.tick <= last.tick:
            return None
        if state.boot in self._cranes[name].old_boots and not self._revived(line, state):
            return None
        is_news = not line.passed_on or last is None or _gist(last) != _gist(state)
        line.heard_s, line.last, line.silent, line.passed_on, line.strays = now_s, state, False, True, 0
        return Heard(name, state) if is_news else None

    def silences(self, now_s: float) -> list[Silent]:
        overdue = [name for name, line in self._lines.items() if now_s - line.heard_s >= self._silent_s]
        return [silence for name in overdue if (silence := self._silence(name))]

    def _silence(self, name: str) -> Silent | None:
        line = self._lines[name]
        if line.silent:
            return None
        line.silent, line.passed_on = True, False
        return Silent(name)

    @staticmethod
    def _revived(line: _Line, state: CraneState) -> bool:
        """A late state of a boot that was never seen looks like a reboot, and would shut out the true one."""
        rising = line.stray is not None and line.stray.boot == state.boot and line.stray.tick < state.tick
        line.stray, line.strays = state, line.strays + 1 if rising and line.silent else 0
        return line.strays >= REVIVAL_STATES


def _gist(state: CraneState) -> object:
    """What counts as news. The position does not while the crane is moving."""
    is_moving = state.busy or state.mode != "automatic"
    return _CONDITION(state), None if is_moving else (state.column, state.level)
