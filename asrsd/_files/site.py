"""The site file: its keys, their limits, and the domain model that they describe."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, Field, TypeAdapter, field_validator, model_validator

from asrsd._core.model.errors import InputError
from asrsd._core.model.limits import LimitRule
from asrsd._core.model.location import Location, slot_order
from asrsd._core.model.site import Aisle, CraneModel, Site, Station, Timeouts
from asrsd._files.addresses import check_host
from asrsd._files.gateways import GatewayTable
from asrsd._files.locations import RackSize, read_locations
from asrsd._files.options import ReadOptions
from asrsd._files.text import read_text
from asrsd._files.toml import Table, parse_table
from asrsd._mqtt.broker import Broker
from asrsd._mqtt.messages.fields import Name, unknown

MAX_SLOTS = 1_000_000
_LOCATIONS = TypeAdapter(dict[str, list[Location]])


def _usable_path(path: Path) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a null character")
    return path


# These names become parts of MQTT topics.
_Label = Annotated[str, Field(pattern=r"^\w[\w.-]*$", max_length=64)]
_Positive = Annotated[float, Field(gt=0, le=1e9)]
_Position = Annotated[float, Field(ge=-1e6, le=1e6)]
_Port = Annotated[int, Field(ge=1, le=65535)]
_Path = Annotated[Path, Field(strict=False), AfterValidator(_usable_path)]
_Range = Annotated[tuple[int, int], Field(strict=False)]


class MqttTable(Table):
    host: Name = "127.0.0.1"
    port: _Port = 1883
    user: Name | None = None
    password_file: _Path | None = None
    tls: bool = False
    ca_file: _Path | None = None
    cert_file: _Path | None = None
    key_file: _Path | None = None


class ConsoleTable(Table):
    enabled: bool = True
    host: Name = "127.0.0.1"
    port: _Port = 8080
    token_file: _Path | None = None
    host_names: list[Name] = []


class PolicyTable(Table):
    storage: Name = "dos-gbh"
    routing: Name = "milp"
    plugin_dir: _Path | None = None
    options: dict[str, dict[str, Any]] = {}
    deadline_s: _Positive = 1.0
    memory_mb: int = Field(1024, ge=64)
    staging: Literal["off", "thrifty", "full"] = Site.staging
    staging_moves_per_load: int = Field(Site.staging_moves_per_load, ge=1, le=100)
    staging_moves_per_hour: int = Field(Site.staging_moves_per_hour, ge=1, le=10_000)


class RetrievalTable(Table):
    order: Literal["oldest", "expiry"] = Site.retrieval_order
    tolerance_s: float = Field(Site.tolerance_s, ge=0, le=1e9)


class MixedLoadingTable(Table):
    enabled: bool = False
    handling_s: float = Field(Site.handling_s, ge=0)


class TimeoutsTable(Table):
    crane_silent_s: _Positive = Timeouts.crane_silent_s
    command_repeat_s: _Positive = Timeouts.command_repeat_s
    command_alarm_s: _Positive = Timeouts.command_alarm_s
    step_alarm_s: _Positive = Timeouts.step_alarm_s
    station_retry_s: _Positive = Timeouts.station_retry_s
    station_full_s: _Positive = Timeouts.station_full_s
    wait_alarm_s: _Positive = Timeouts.wait_alarm_s
    reallocate_s: _Positive = Timeouts.reallocate_s


class LimitsTable(Table):
    backlog: int = Field(Site.backlog, ge=1)
    max_overtakes: int = Field(Site.max_overtakes, ge=0)
    max_surprises: int = Field(Site.max_surprises, ge=1)
    retention_days: float = Field(45, ge=30)


class StationTable(Table):
    name: _Label
    column: int = Field(ge=-9999, le=19999)
    level: int = Field(1, ge=-999, le=1999)
    role: Literal["input", "output", "both"] = "both"
    scanner: bool = False
    no_read: Name | None = None
    positions: Annotated[int, Field(ge=1, le=2)] | None = None
    x_m: _Position | None = None
    y_m: _Position | None = None

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.no_read is not None and not (self.scanner and self.role != "output"):
            raise ValueError("no_read needs scanner = true, on a station that takes loads in")
        if self.positions is not None and self.role != "both":
            raise ValueError(f'positions is for a station whose role is "both", not "{self.role}"')
        return self

    def station(self, aisle: str) -> Station:
        return Station(
            name=f"{aisle}-{self.name}",
            aisle=aisle,
            is_input=self.role != "output",
            is_output=self.role != "input",
            **self.model_dump(exclude={"name", "role"}),
        )


class CraneTable(Table):
    speed_x_m_s: _Positive
    speed_y_m_s: _Positive
    acceleration_x_m_s2: _Positive | None = None
    acceleration_y_m_s2: _Positive | None = None
    fork_s: float = Field(0, ge=0)
    deep_fork_s: Annotated[float, Field(ge=0)] | None = None
    dwell: Literal["stay", "input", "output"] = "stay"


class SlotsTable(Table):
    columns: _Range | None = None
    levels: _Range | None = None
    sides: list[Literal["L", "R"]] = ["L", "R"]
    max_height_m: _Positive | None = None
    max_weight_kg: _Positive | None = None
    tags: list[Name] | None = None
    exclusive: bool | None = None


class AislesTable(Table):
    names: list[_Label] = Field(min_length=1)
    columns: int = Field(ge=1, le=9999)
    levels: int = Field(ge=1, le=999)
    depth: int = Field(1, ge=1, le=2)
    column_width_m: _Positive
    level_height_m: _Positive
    locations: _Path | None = None
    stations: list[StationTable] = Field(max_length=64)
    crane: CraneTable
    slots: list[SlotsTable] = Field([], max_length=256)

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
        return self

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
        crane = CraneModel(**given)
        size = self.columns, self.levels, self.column_width_m, self.level_height_m
        return Aisle(name, *size, stations, crane, rules, self.depth, locations)


class Config(Table):
    """A whole site file. Reach its paths through `path`."""

    site: _Label
    state_dir: _Path = Path("state")
    timezone: str = "UTC"
    mqtt: MqttTable = MqttTable()
    console: ConsoleTable = ConsoleTable()
    policy: PolicyTable = PolicyTable()
    retrieval: RetrievalTable = RetrievalTable()
    mixed_loading: MixedLoadingTable = MixedLoadingTable()
    timeouts: TimeoutsTable = TimeoutsTable()
    limits: LimitsTable = LimitsTable()
    aisles: list[AislesTable] = Field(min_length=1)
    gateways: dict[str, GatewayTable] = Field({}, description="A table for each crane, as `[gateways.A1]`.")

    _folder: Path = Path()
    _locations: dict[str, tuple[Location, ...]] = {}

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(unknown("time zone", name, available_timezones())) from None
        return name

    @model_validator(mode="after")
    def _has_distinct_names(self) -> Self:
        names = [name for group in self.aisles for name in group.names]
        for name in self.gateways.keys() - set(names):
            raise ValueError(f"gateways: {unknown('crane', name, names)}")
        names += [f"{name}-{s.name}" for group in self.aisles for name in group.names for s in group.stations]
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(f"the name {twice[0]} is used twice")
        self._check_size()
        return self

    def _check_size(self) -> None:
        slots = sum(
            len(self._locations.get(name, ()))
            if group.locations
            else 2 * group.columns * group.levels * group.depth
            for group in self.aisles
            for name in group.names
        )
        if slots > MAX_SLOTS:
            raise ValueError(f"the site has {slots:,} slots; the limit is {MAX_SLOTS:,}")

    def with_locations(self, locations: Mapping[str, Iterable[Location]]) -> Self:
        """This site, with only the listed slots in the aisles named."""
        config = self.model_copy()
        config.__dict__.pop("layout", None)
        config._locations = {name: tuple(sorted(rows, key=slot_order)) for name, rows in locations.items()}
        return config

    @property
    def locations(self) -> Mapping[str, tuple[Location, ...]]:
        return self._locations

    def as_json(self) -> str:
        """With the rows of its locations tables, so that the journal needs no file to be run again."""
        text = self.model_dump_json(exclude={"gateways"})
        return json.dumps({"config": text, "locations": self._locations}) if self._locations else text

    @classmethod
    def from_json(cls, text: str) -> Self:
        if "locations" not in (saved := json.loads(text)):
            return cls.model_validate_json(text)
        return cls.model_validate_json(saved["config"]).with_locations(
            _LOCATIONS.validate_python(saved["locations"])
        )

    def path(self, relative: Path = Path()) -> Path:
        """Where a path in the site file leads."""
        return self._folder / relative

    @property
    def broker(self) -> Broker:
        check_host("mqtt.host", self.mqtt.host)
        settings = {key: self.path(value) if isinstance(value, Path) else value for key, value in self.mqtt}
        return Broker(self.site, **settings)  # type: ignore[arg-type]

    @cached_property
    def layout(self) -> Site:
        groups = {name: group for group in self.aisles for name in group.names}
        if any(group.locations and name not in self._locations for name, group in groups.items()):
            raise RuntimeError("the site's locations table has not been read")
        return Site(
            self.site,
            {name: group.aisle(name, self._locations.get(name, ())) for name, group in groups.items()},
            Timeouts(**self.timeouts.model_dump()),
            self.mixed_loading.enabled,
            self.mixed_loading.handling_s,
            self.limits.backlog,
            self.limits.max_overtakes,
            self.limits.max_surprises,
            self.retrieval.order,
            self.retrieval.tolerance_s,
            self.policy.staging,
            self.policy.staging_moves_per_load,
            self.policy.staging_moves_per_hour,
        )


def read_config(path: Path, note: Callable[[str], None] = lambda text: None) -> Config:
    """The site file and its locations tables. `note` is told what was left out of those."""
    config = parse_config(read_text(path), path)
    if any(group.locations for group in config.aisles):
        config = config.with_locations(_read_tables(config, ReadOptions(note=note)))
        try:
            config._check_size()
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
    return config


def _read_tables(config: Config, options: ReadOptions) -> dict[str, tuple[Location, ...]]:
    groups = {name: group for group in config.aisles for name in group.names}
    tables: dict[Path, dict[str, RackSize]] = {}
    # `locate` takes any of these for a place.
    taken = dict.fromkeys(("gone", "missing"), "a word of the order locate")
    for name, group in groups.items():
        aisle = group.aisle(name)
        taken |= {name: "a crane"} | {station.name: "a station" for station in aisle.stations}
        if group.locations:
            size = RackSize(group.columns, group.levels, group.depth)
            tables.setdefault(config.path(group.locations), {})[name] = size
        else:
            taken |= dict.fromkeys((slot.name for slot in aisle.slots), f"a slot of {name}")
    locations: dict[str, tuple[Location, ...]] = {}
    for path, sizes in tables.items():
        locations |= read_locations(path, sizes, groups.keys() - sizes.keys(), taken, options)
        taken |= dict.fromkeys((at.name for name in sizes for at in locations[name]), f"a slot in {path}")
    return locations


def parse_config(text: str, path: Path = Path("site.toml")) -> Config:
    config = parse_table(Config, text, path)
    config._folder = path.absolute().parent
    return config
