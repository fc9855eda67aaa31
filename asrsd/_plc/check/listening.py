"""The rules that are judged from a crane's messages alone. A docstring is the rule as it is reported."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from pydantic import ValidationError

from asrsd._core.model.crane import ERRORS
from asrsd._messages.cranes import StateMessage
from asrsd._messages.fields import BadMessage, bad_field, decode
from asrsd._plc.check.connection import Broken, Connection, NotTried, Observation

MODES = ("automatic", "manual", "fault")
IDLE_BEATS = 3
"""How many heartbeats are timed before the first command."""
_USUAL_GAP_S = 1.5
_LONGEST_GAP_S = 3.0


def state_form(crane: Connection) -> None:
    """A state has every field, each of the right type."""
    for heard in _live(crane):
        try:
            if not heard.is_will:
                fields = decode(heard.message.payload or b"")
                StateMessage.model_validate({"online": None} | fields, strict=True)
        except BadMessage as bad:
            raise Broken(bad.message) from None
        except ValidationError as error:
            raise Broken(bad_field(error, (), None).message) from None


def state_words(crane: Connection) -> None:
    """`mode` and `error` hold known words, and `full` names output stations."""
    outputs = [station.name for aisle in crane.aisles for station in aisle.outputs]
    for state in [crane.state, *(heard.state for heard in crane.heard if heard.state)]:
        if state.mode not in MODES:
            raise Broken(f"it reported the mode {state.mode!r}")
        if state.error not in (None, *ERRORS):
            raise Broken(f"it reported the error {state.error!r}, on which asrsd holds a crane")
        for name in state.full:
            if name not in outputs and f"{state.aisle or crane.aisle.name}-{name}" not in outputs:
                raise Broken(f"it reported {name!r} as full; its output stations are {', '.join(outputs)}")


def state_forks(crane: Connection) -> None:
    """A state's `forks` has an entry for each fork, and `loaded` is true if one of them is."""
    for state in [crane.state, *(heard.state for heard in crane.heard if heard.state)]:
        if (count := len(state.forks or ())) != crane.aisle.crane.forks:
            raise Broken(f"it reported {count} forks, and the site file has {crane.aisle.crane.forks}")
        if not state.busy and state.loaded != bool(state.loaded_forks):
            raise Broken("its `loaded` disagreed with its `forks`")


def delivery(crane: Connection) -> None:
    """States are sent at QoS 1, and not retained."""
    if any(heard.message.retained for heard in crane.heard):
        raise Broken("the broker holds a retained state; stop retaining, and clear the old one")
    if any(heard.message.qos == 0 for heard in _live(crane)):
        raise Broken("a state came at QoS 0")


def heartbeat(crane: Connection) -> None:
    """It publishes its state every second: at most 1.5 s apart at rest, and never over 3 s."""
    pairs = [(a, b) for a, b in pairwise(_live(crane)) if not a.is_will and not b.is_will]
    if not pairs:
        raise Broken("it sent only one state")
    if (longest_s := max(b.at_s - a.at_s for a, b in pairs)) > _LONGEST_GAP_S:
        raise Broken(f"it was silent for {longest_s:.1f} s")
    if (usual_s := median(b.at_s - a.at_s for a, b in pairs[:IDLE_BEATS])) > _USUAL_GAP_S:
        raise Broken(f"at rest it publishes every {usual_s:.1f} s")


def tick(crane: Connection) -> None:
    """`tick` grows with each message."""
    pairs = [(a.state, b.state) for a, b in pairwise(_live(crane)) if a.state and b.state]
    if not pairs:
        raise NotTried("fewer than two readable states were heard")
    for before, after in pairs:
        if before.boot == after.boot and after.tick <= before.tick:
            raise Broken(f"tick {after.tick} came after tick {before.tick}; asrsd ignores such a state")


def _live(crane: Connection) -> Sequence[Observation]:
    return [heard for heard in crane.heard if not heard.message.retained]


RULES = (state_form, state_words, delivery, heartbeat, tick)
WITH_FORKS = (state_forks,)
