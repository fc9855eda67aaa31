"""Routes to conveyors, and their states."""

from typing import Annotated, Any

from annotated_types import Interval
from pydantic import BaseModel, ConfigDict, Field, StringConstraints, ValidationError

from asrsd._core.model.conveyor import ConveyorState, Network, PointState, Route
from asrsd._core.model.crane import MAX_COUNTER
from asrsd._messages.fields import MAX_STATE_BYTES, BadMessage, bad_field, decode, load_json, one_line

_Counter = Annotated[int, Interval(ge=0, le=MAX_COUNTER)]
_Text = Annotated[str, StringConstraints(max_length=200)]


class RouteMessage(BaseModel):
    """The PLC takes it if `boot` and `count` match, the pallet has none, and the segment is running."""

    boot: _Counter
    point: str = Field(description="Where the pallet stands.")
    count: _Counter = Field(description="The point's `count` for this pallet.")
    to: str = Field(description="The point at the end of the segment that it is to take.")


class PointMessage(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    count: _Counter = Field(
        description="How many pallets have come in this boot. The rest describes the last."
    )
    present: bool | None = Field(None, description="Whether it still stands here.")
    came_from: _Text | None = Field(
        None, alias="from", description="The point before. Null if a fork or a person put it here."
    )
    label: _Text | None = Field(None, description="The id that a scanner read.")
    to: _Text | None = Field(None, description="The route that the PLC has taken for it.")
    no_read: bool | None = Field(None, description="True if a scanner could not read its label.")
    height_m: float | None = Field(None, le=1e9, description="As a gauge measured it.")
    weight_kg: float | None = Field(None, le=1e9, description="As a scale measured it.")
    profile_ok: bool | None = Field(None, description="False if something juts out.")


class _Head(BaseModel):
    online: bool = True
    boot: _Counter = Field(description="Takes a value never used before whenever the PLC loses its memory.")
    tick: _Counter = Field(description="Grows with each message.")
    stopped: list[tuple[_Text, _Text]] | None = Field(
        None, description="The segments that are out of service, each as its two points."
    )


class ConveyorMessage(_Head):
    """A conveyor's whole state, in up to 2 MiB: on each change and connect, and every second."""

    points: dict[str, PointMessage] = Field(description="Each of its points, by name. Others are ignored.")


class StateReader:
    """Reads one conveyor's states. A point that says what it said before is not checked again."""

    def __init__(self, network: Network, conveyor: str) -> None:
        self._segments, self._names = network.segments, network.points_of[conveyor]
        self._said: dict[str, object] = {}
        self._points: dict[str, PointState] = {}

    def read(self, payload: bytes) -> ConveyorState | None:
        """None is the will. An unchanged point is the same object as in the state before."""
        if len(payload) > MAX_STATE_BYTES:
            raise BadMessage("too_large", f"the message is over the limit of {MAX_STATE_BYTES} bytes")
        if not isinstance(fields := load_json(payload), dict):
            raise BadMessage("bad_json", "the message should be a JSON object")
        if fields.get("online") is False:
            return None
        try:
            head = _Head.model_validate(fields)
        except ValidationError as error:
            raise bad_field(error, (), None) from None
        if not isinstance(points := fields.get("points"), dict):
            raise BadMessage("bad_field", "points: should be an object with each point by its name")
        said = self._said
        for name in self._names:
            if (given := points.get(name)) is None:
                raise BadMessage(
                    "bad_field", f"points.{name}: is missing, but the site file gives it to this PLC"
                )
            if given != said.get(name):
                self._points[name], said[name] = self._point(name, given), given
        stopped = tuple(sorted({link for link in head.stopped or () if link in self._segments}))
        return ConveyorState(head.boot, head.tick, stopped, dict(self._points))

    def _point(self, name: str, given: object) -> PointState:
        """A way that the site does not have reads as none: the pallet was put on, or taken off."""
        if not isinstance(given, dict):
            raise BadMessage("bad_field", f"points.{name}: should be an object")
        try:
            m = PointMessage.model_validate(given)
        except ValidationError as error:
            raise BadMessage("bad_field", f"points.{name}.{bad_field(error, (), None).message}") from None
        came_from, to = one_line(m.came_from), one_line(m.to)
        return PointState(
            m.count,
            bool(m.present),
            came_from if (came_from, name) in self._segments else None,
            one_line(m.label),
            to if (name, to) in self._segments else None,
            bool(m.no_read),
            _measured(m.height_m),
            _measured(m.weight_kg),
            m.profile_ok,
        )


def _measured(value: float | None) -> float | None:
    """A gauge that has no reading often gives 0 or less."""
    return value if value and value > 0 else None


def route_fields(route: Route) -> dict[str, Any]:
    return {"boot": route.boot, "point": route.point, "count": route.count, "to": route.to}


def parse_route(payload: bytes, conveyor: str) -> Route:
    try:
        m = RouteMessage.model_validate(decode(payload))
    except ValidationError as error:
        raise bad_field(error, (), None) from None
    return Route(conveyor, m.boot, m.point, m.count, m.to)


def point_fields(point: PointState) -> dict[str, Any]:
    fields = {"count": point.count, "present": point.present, "from": point.came_from}
    fields |= {name: getattr(point, name) for name in ("label", "to", "height_m", "weight_kg", "profile_ok")}
    fields["no_read"] = point.no_read or None
    return {name: value for name, value in fields.items() if value is not None}


def conveyor_fields(state: ConveyorState) -> dict[str, Any]:
    points = {name: point_fields(point) for name, point in state.points.items()}
    return {
        "online": True,
        "boot": state.boot,
        "tick": state.tick,
        "stopped": state.stopped,
        "points": points,
    }
