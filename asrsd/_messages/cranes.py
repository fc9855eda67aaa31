"""Commands to cranes, and their states."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Annotated, Any, Literal

from annotated_types import Interval
from pydantic import BaseModel, ConfigDict, Field, StringConstraints, ValidationError

from asrsd._core.model.conveyor import Route
from asrsd._core.model.crane import MAX_COUNTER, Command, CraneState, ForkState, Step
from asrsd._core.model.site import Site, Slot
from asrsd._messages.fields import Name, bad_field, decode, encode, one_line

OFFLINE = b'{"online":false}'

_Counter = Annotated[int, Interval(ge=0, le=MAX_COUNTER)]
_Text = Annotated[str, StringConstraints(max_length=200)]
_Position = Annotated[float, Interval(ge=-1e6, le=1e6)]


class StepMessage(BaseModel):
    do: Literal["pick", "drop", "move"]
    at: str = Field(description="A slot or a station.")
    load: str | None = Field(None, description="The pallet, for a pick or a drop.")
    side: Literal["L", "R"] | None = Field(None, description="For a slot.")
    column: int
    level: int
    depth: Literal[1, 2] | None = Field(None, description="For a slot of a double-deep aisle; 2 is the back.")
    aisle: str | None = Field(None, description="For a crane that serves several.")
    fork: int | None = Field(None, description="From 1, for a crane that has several.")
    together: bool | None = Field(None, description="True if it may run at the same time as the step before.")


class CommandMessage(BaseModel):
    """One cycle. A crane takes it only if automatic and idle, with its own `boot` and a higher `seq`."""

    boot: _Counter
    seq: _Counter
    steps: list[StepMessage] = Field(description="With none, it withdraws the command of the same `seq`.")


class ForkMessage(BaseModel):
    loaded: bool
    label: _Text | None = Field(None, description="The id read from its load.")
    error: _Text | None = Field(None, description="Why its step failed, or a fault of this fork alone.")


class StateMessage(BaseModel):
    """A crane's whole state: on each change and connect, and every second. Its will has only `online`."""

    model_config = ConfigDict(allow_inf_nan=False)

    online: bool = True
    boot: _Counter = Field(description="Takes a value never used before whenever the crane loses its memory.")
    tick: _Counter = Field(description="Grows with each message.")
    mode: Name = Field(description="`automatic`, `manual` or `fault`.")
    seq: _Counter = Field(description="The last command taken; 0 after a boot.")
    done: _Counter = Field(description="The finished steps of that command.")
    busy: bool
    loaded: bool = Field(description="Whether a load is on any fork.")
    error: _Text | None = Field(None, description="Why the command stopped.")
    column: _Position
    level: _Position
    full: list[Name] | None = Field(
        None, max_length=64, description="Output stations that cannot take a load."
    )
    label: _Text | None = Field(None, description="The id read from the load on the fork.")
    fault_text: _Text | None = Field(None, description="The PLC's own words for a fault, for the alarm.")
    whole_moves: bool | None = Field(None, description="True if it cannot run a pick without its drop.")
    travels: bool | None = Field(None, description="False if it counts a `move` as done without moving.")
    forks: list[ForkMessage] | None = Field(
        None, max_length=64, description="Each in order, for a crane that has several."
    )
    aisle: _Text | None = Field(None, description="Where it is, for a crane that serves several.")


def command_fields(command: Command, site: Site) -> dict[str, Any]:
    return {
        "boot": command.boot,
        "seq": command.seq,
        "steps": [_step_fields(step, site) for step in command.steps],
    }


def plain_steps(command: Command) -> list[dict[str, Any]]:
    """Its steps as they are shown and journalled, without the coordinates that the crane is sent."""
    return [
        {"do": step.do, "at": step.at, "load": step.load}
        | ({"fork": step.fork} if step.fork > 1 else {})
        | ({"together": True} if step.together else {})
        for step in command.steps
    ]


def commands_json(commands: list[Command], routes: Sequence[Route] = ()) -> str | None:
    """All that an input had sent to the floor, as the journal keeps it."""
    plain = [{"crane": c.crane, "boot": c.boot, "seq": c.seq, "steps": plain_steps(c)} for c in commands]
    return encode([*plain, *routes]).decode() if plain or routes else None


def _step_fields(step: Step, site: Site) -> dict[str, Any]:
    place = site.place(step.at)
    fields: dict[str, Any] = {"do": step.do, "at": step.at}
    if step.load is not None:
        fields["load"] = step.load
    if isinstance(place, Slot):
        fields["side"] = place.side
    fields["column"], fields["level"] = place.column, place.level
    aisle = site.aisles[place.aisle]
    if isinstance(place, Slot) and aisle.depth > 1:
        fields["depth"] = place.depth
    if aisle.crane.name:
        fields["aisle"] = aisle.name
    if aisle.crane.forks > 1:
        fields["fork"] = step.fork
        if step.together:
            fields["together"] = True
    return fields


def parse_command(payload: bytes, crane: str, site: Site) -> Command:
    """A malformed step, or one whose position is not that of its place, gets a place that no crane has."""
    fields = decode(payload)
    steps = fields.get("steps")
    try:
        head = CommandMessage.model_validate(fields | {"steps": [] if isinstance(steps, list) else steps})
    except ValidationError as error:
        raise bad_field(error, (), None) from None
    return Command(crane, head.boot, head.seq, tuple(_parse_step(step, site) for step in steps or ()))


def _parse_step(fields: object, site: Site) -> Step:
    try:
        message = StepMessage.model_validate(fields)
        step = Step(message.do, message.at, message.load, message.fork or 1, bool(message.together))
        message.together = message.together or None
        if message.model_dump(exclude_none=True) == _step_fields(step, site) and (
            step.load or step.do == "move"
        ):
            return step
    except (ValidationError, KeyError):
        pass
    return Step("move", "")


def parse_state(payload: bytes) -> CraneState | None:
    """None is the crane's will."""
    fields = decode(payload)
    if fields.get("online") is False:
        return None
    # An older gateway may use these two names for something of its own, which was ignored.
    for name, kind in (("aisle", str), ("forks", list)):
        if name in fields and not isinstance(fields[name], kind):
            del fields[name]
    try:
        m = StateMessage.model_validate(fields)
    except ValidationError as error:
        raise bad_field(error, (), None) from None
    progress = m.boot, m.tick, m.mode, m.seq, m.done, m.busy, m.loaded, m.error or None
    place, texts = (round(m.column), round(m.level)), (one_line(m.label), one_line(m.fault_text))
    state = CraneState(*progress, *place, tuple(m.full or ()), *texts, m.whole_moves, m.travels)
    state.aisle = one_line(m.aisle)
    if m.forks is not None:
        state.forks = tuple(ForkState(f.loaded, one_line(f.label), one_line(f.error)) for f in m.forks)
    return state


def state_fields(state: CraneState) -> dict[str, Any]:
    fields = {name: getattr(state, name) for name in CraneState.__slots__}
    fields["forks"] = state.forks and [asdict(fork) for fork in state.forks]
    return {"online": True} | {k: v for k, v in fields.items() if v is not None or k == "error"}
