"""From a payload to the engine, which takes only what has been understood."""

from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.request import Request
from asrsd._journal.engine import Engine
from asrsd._messages.conveyors import StateReader
from asrsd._messages.cranes import parse_state
from asrsd._messages.fields import BadMessage
from asrsd._messages.outgoing import Sender
from asrsd._messages.requests import parse_request


def screen(engine: Engine, payload: bytes, sender: Sender) -> Request | None:
    """Read a request. If it is not for the controller, it has been answered, and this gives None."""
    try:
        request = parse_request(payload)
    except BadMessage as bad:
        engine.turn_away(bad.id, bad.code, bad.message, sender)
        return None
    return request if engine.screen(request, sender) else None


def hear_crane(engine: Engine, crane: str, payload: bytes) -> None:
    if crane not in engine.state.cranes:
        return
    try:
        state = parse_state(payload)
    except BadMessage as bad:
        engine.notice(AlarmCode.CRANE_UNREADABLE, crane, f"a state of {crane}: {bad.message}")
    else:
        engine.crane_state(crane, state)


class ConveyorStates:
    def __init__(self, engine: Engine) -> None:
        self._engine, network = engine, engine.site.network
        self._readers = {name: StateReader(network, name) for name in network.points_of}

    def hear(self, conveyor: str, payload: bytes) -> None:
        if conveyor not in self._readers:
            return
        try:
            state = self._readers[conveyor].read(payload)
        except BadMessage as bad:
            self._engine.notice(
                AlarmCode.CONVEYOR_UNREADABLE, conveyor, f"a state of {conveyor}: {bad.message}"
            )
        else:
            self._engine.conveyor_state(conveyor, state)
