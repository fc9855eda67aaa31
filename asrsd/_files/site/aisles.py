"""The site file's `[[aisles]]` tables, and the aisles that they describe."""

from typing import Annotated, Any, Literal, Self

from annotated_types import Interval
from pydantic import Field, Strict, model_validator

from asrsd._core.model.forks import MAX_FORKS
from asrsd._core.model.limits import LimitRule
from asrsd._core.model.location import Location
from asrsd._core.model.site import Aisle, CraneModel, Station
from asrsd._files.site.toml import FilePath, Label, Positive, Section
from asrsd._messages.fields import Name

_Position = Annotated[float, Interval(ge=-1e6, le=1e6)]
_Range = Annotated[tuple[int, int], Strict(False)]


class StationTable(Section):
    name: Label
    """The station `IO` of aisle `A1` is called `A1-IO`."""
    column: int = Field(ge=-9999, le=19999)
    """Column 0 is just before the rack, and `columns` + 1 is just behind it."""
    level: int = Field(1, ge=-999, le=1999)
    """Level 1 is the rack's lowest."""
    role: Literal["input", "output", "both"] = "both"
    """Whether loads come in here, go out, or both."""
    scanner: bool = False
    """With a scanner, a load counts as present only once an `arrive` request has named it."""
    no_read: Name | None = None
    """The text that the scanner sends for a label that it cannot read."""
    positions: Annotated[int, Field(ge=1, le=2)] | None = None
    """For the role `both`: 1 if both directions share a single position. Left out, each has its own."""
    x_m: _Position | None = None
    """The true position along the aisle. Left out, it is that of the column."""
    y_m: _Position | None = None
    """The true height. Left out, it is that of the level."""
    forks: list[int] = Field([], max_length=MAX_FORKS)
    """The forks that can pick at once here, or drop at once, as `[2, 1]`. While the first faces the head of
    the queue, the second faces the position behind it."""

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.no_read is not None and not (self.scanner and self.role != "output"):
            raise ValueError("no_read needs scanner = true, on a station that takes loads in")
        if self.positions is not None and self.role != "both":
            raise ValueError(f'positions is for a station whose role is "both", not "{self.role}"')
        if len(self.forks) > 1 and self.positions == 1:
            raise ValueError("forks: a station with one position serves one fork at a time")
        return self

    def station(self, aisle: str) -> Station:
        return Station(
            name=f"{aisle}-{self.name}",
            aisle=aisle,
            is_input=self.role != "output",
            is_output=self.role != "input",
            **self.model_dump(exclude={"name", "role", "forks"}),
            forks=tuple(self.forks),
        )


class CraneTable(Section):
    speed_x_m_s: Positive
    """The top speed along the aisle."""
    speed_y_m_s: Positive
    """The top speed up and down."""
    acceleration_x_m_s2: Positive | None = None
    """Along the aisle. Left out, the top speed is reached at once."""
    acceleration_y_m_s2: Positive | None = None
    """Up and down. Left out, the top speed is reached at once."""
    fork_s: float = Field(0, ge=0)
    """The time of each pick or drop."""
    deep_fork_s: Annotated[float, Field(ge=0)] | None = None
    """The time of a pick or drop at a back slot. Left out, it is `fork_s`."""
    dwell: Literal["stay", "input", "output"] = "stay"
    """Whether an idle crane stays, or goes to the nearest input or output."""
    forks: int = Field(1, ge=1, le=MAX_FORKS)
    """How many loads it carries at once."""
    fork_spacing_m: float = Field(0, ge=-100, le=100)
    """To serve a place at x with fork k, the crane stands at x - (k - 1) times this."""
    fork_columns: list[_Range] | None = None
    """The first and the last column of slots that each fork reaches, as `[[1, 44], [2, 45]]`. Left out, each
    reaches all."""
    name: Label | None = None
    """One crane of this name serves all the aisles of the table. Left out, each aisle has a crane of its own
    name."""
    change_s: float = Field(0, ge=0)
    """How long that crane takes to change aisle."""
    change_column: int = Field(0, ge=-9999, le=19999)
    """Where it does so, at level 1."""

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.fork_columns is not None and len(self.fork_columns) != self.forks:
            raise ValueError(f"fork_columns has {len(self.fork_columns)} ranges, and forks is {self.forks}")
        for key in ("change_s", "change_column"):
            if getattr(self, key) and self.name is None:
                raise ValueError(f"{key} is for a crane that serves several aisles: give the crane a name")
        return self


class SlotsTable(Section):
    columns: _Range | None = None
    """The first and the last column of the block. Left out, it covers all."""
    levels: _Range | None = None
    """The first and the last level of the block. Left out, it covers all."""
    sides: list[Literal["L", "R"]] = Field(["L", "R"])
    """The rack faces that it covers."""
    max_height_m: Positive | None = None
    """The tallest load that a slot takes."""
    max_weight_kg: Positive | None = None
    """The heaviest pallet that a slot takes, with all its loads."""
    tags: list[Name] | None = None
    """A load needs a slot that has each of the load's own tags."""
    exclusive: bool | None = None
    """Keep out loads that have no tag."""


class AislesTable(Section):
    names: list[Label] = Field(min_length=1)
    """The aisles of this group. A crane has the name of its aisle, unless `crane.name` is given."""
    columns: int = Field(ge=1, le=9999)
    """The columns of each rack face."""
    levels: int = Field(ge=1, le=999)
    """The levels of each rack face."""
    depth: int = Field(1, ge=1, le=2)
    """2 for double-deep lanes."""
    column_width_m: Positive
    """The distance from one column to the next."""
    level_height_m: Positive
    """The distance from one level to the next."""
    locations: FilePath | None = None
    """A table of the slots that exist, with their own names, positions and limits."""
    stations: list[StationTable] = Field(max_length=64)
    """An aisle has up to 64 stations, with at least one way in and one way out. A simulated crane starts at
    the first."""
    crane: CraneTable
    """The policies plan with these figures, and the simulator moves by them. A real crane is not told
    them."""
    slots: list[SlotsTable] = Field([], max_length=256)
    """Up to 256 such tables set limits for blocks of slots. A later one overrides the keys that it gives."""

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        for role in ("input", "output"):
            if not any(station.role in (role, "both") for station in self.stations):
                raise ValueError(f"an aisle needs a station whose role is {role} or both")
        for rule in self.slots:
            for key, span, most in (
                ("columns", rule.columns, self.columns),
                ("levels", rule.levels, self.levels),
            ):
                if span and not 1 <= span[0] <= span[1] <= most:
                    raise ValueError(f"slots.{key} = {list(span)} should be [first, last] within 1 to {most}")
        self._check_forks()
        return self

    @property
    def cranes(self) -> list[str]:
        return [self.crane.name] if self.crane.name else self.names

    def _check_forks(self) -> None:
        forks, spans = set(range(1, self.crane.forks + 1)), self.crane.fork_columns or []
        for station in self.stations:
            if len(set(station.forks)) < len(station.forks) or not set(station.forks) <= forks:
                problem = f"should name different forks from 1 to {len(forks)}"
                raise ValueError(f"station {station.name}: forks = {station.forks} {problem}")
        for first, last in spans:
            if not 1 <= first <= last <= self.columns:
                problem = f"should be [first, last] within 1 to {self.columns}"
                raise ValueError(f"crane.fork_columns: {[first, last]} {problem}")
        for column in range(1, self.columns + 1) if spans else ():
            if not any(first <= column <= last for first, last in spans):
                raise ValueError(f"crane.fork_columns: no fork reaches column {column}")
        if self.depth == 2 and spans and max(first for first, _ in spans) > min(last for _, last in spans):
            raise ValueError(
                "crane.fork_columns: in double-deep lanes some column must be within every fork's reach, "
                "or the slot that is kept for clearing lanes could serve only one fork"
            )

    def aisle(self, name: str, locations: tuple[Location, ...] = ()) -> Aisle:
        stations = tuple(station.station(name) for station in self.stations)
        rules = tuple(
            LimitRule(
                rule.columns or (1, self.columns),
                rule.levels or (1, self.levels),
                tuple(rule.sides),
                rule.max_height_m,
                rule.max_weight_kg,
                None if rule.tags is None else frozenset(rule.tags),
                rule.exclusive,
            )
            for rule in self.slots
        )
        given: dict[str, Any] = {"deep_fork_s": self.crane.fork_s} | self.crane.model_dump(exclude_none=True)
        spans = tuple(given.pop("fork_columns", ()))
        crane = CraneModel(**given, fork_columns=spans if set(spans) - {(1, self.columns)} else ())
        size = self.columns, self.levels, self.column_width_m, self.level_height_m
        return Aisle(name, *size, stations, crane, rules, self.depth, locations)
