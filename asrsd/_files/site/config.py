"""The site file: its keys, their limits, and the domain model that they describe."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, StringConstraints, TypeAdapter, field_validator, model_validator

from asrsd._core.model.errors import InputError
from asrsd._core.model.location import Location, slot_order
from asrsd._core.model.site import Site, Timeouts
from asrsd._core.model.ways import layout_faults
from asrsd._files.site.addresses import check_host
from asrsd._files.site.aisles import AislesTable
from asrsd._files.site.conveyors import MAX_CONVEYORS, ConveyorTable, check_names, network_of
from asrsd._files.site.gateways import GatewayTable
from asrsd._files.site.locations import RackSize, read_locations
from asrsd._files.site.servers import ApiTable, Port, ServerTable
from asrsd._files.site.standby import StandbyTable
from asrsd._files.site.toml import FilePath, Label, Positive, Section, checked_table, parse_toml
from asrsd._files.tables.option_text import FilesTable, as_toml
from asrsd._files.tables.options import IGNORE, ReadOptions
from asrsd._files.tables.proposal import OptionsNeeded
from asrsd._files.tables.text import read_text
from asrsd._messages.fields import Name, unknown
from asrsd._mqtt.broker import Broker

MAX_SLOTS = 1_000_000
_LOCATIONS = TypeAdapter(dict[str, list[Location]])
_RESERVED = dict.fromkeys(("gone", "missing"), "a word of the order locate")


_QuarterHour = Annotated[str, StringConstraints(pattern=r"^([01]\d|2[0-3]):(00|15|30|45)$")]


class MqttTable(Section):
    host: Name = "127.0.0.1"
    """The broker. With TLS, use a name or address that is in its certificate."""
    port: Port = 1883
    """The broker's port. Turning on TLS does not change it; the usual port for TLS is 8883."""
    user: Name | None = None
    """The daemon's user on the broker."""
    password_file: FilePath | None = None
    """A file with one line, the password of `user`."""
    tls: bool = False
    """Use TLS, and trust the system's authorities. `ca_file` or `cert_file` turns TLS on too."""
    ca_file: FilePath | None = None
    """Trust only the authorities in this PEM file."""
    cert_file: FilePath | None = None
    """The client certificate, in PEM."""
    key_file: FilePath | None = None
    """The certificate's key, with no passphrase. It may be in `cert_file` instead."""


class ConsoleTable(ServerTable):
    enabled: bool = True
    """Serve the console, `/metrics` and `/healthz`."""
    host: Name = "127.0.0.1"
    """The address to listen on. On any but loopback, even looking needs the token or a login."""
    port: Port = 8080
    """The port to listen on."""
    token_file: FilePath | None = None
    """Your own token, of 16 to 200 ASCII characters. Without it, the daemon makes one in `state_dir`."""
    host_names: list[Name] = []
    """Further names by which browsers reach it. With any, even looking needs the token or a login."""
    shifts: list[_QuarterHour] = Field(["06:00", "14:00", "22:00"], min_length=1, max_length=24)
    """When each shift starts, for the console's figures: on a quarter hour, in the browser's time zone."""


class PolicyTable(Section):
    storage: Name = "dos-gbh"
    """The policy that chooses slots: a shipped one, or a plugin."""
    routing: Name = "milp"
    """The policy that chooses what a crane does next."""
    plugin_dir: FilePath | None = None
    """A folder of your own policies."""
    options: dict[str, dict[str, Any]] = {}
    """A table `[policy.options.NAME]` for each policy that is given options."""
    deadline_s: Positive = 1.0
    """How long a policy may take to answer. Then closest open slot and first come, first served stand in."""
    memory_mb: int = Field(1024, ge=64)
    """A policy's process is replaced when it holds more memory than this."""
    staging: Literal["off", "thrifty", "full"] = Site.staging
    """Whether idle cranes move loads nearer to the outputs, and how freely."""
    staging_moves_per_load: int = Field(Site.staging_moves_per_load, ge=1, le=100)
    """The most staging moves of one load."""
    staging_moves_per_hour: int = Field(Site.staging_moves_per_hour, ge=1, le=10_000)
    """The most staging moves of one crane in an hour."""


class RetrievalTable(Section):
    order: Literal["oldest", "expiry"] = Site.retrieval_order
    """Whether a retrieval by product takes the oldest load, or the one that expires first."""
    tolerance_s: float = Field(Site.tolerance_s, ge=0, le=1e9)
    """A policy may take any load that is within this time of the first in that order."""


class MixedLoadingTable(Section):
    enabled: bool = False
    """Loads with a `fill` below 1 may share a pallet."""
    handling_s: float = Field(Site.handling_s, ge=0)
    """The time to merge or split a pallet at a station."""


class TimeoutsTable(Section):
    crane_silent_s: Positive = Timeouts.crane_silent_s
    """A crane that is silent for this long is offline."""
    command_repeat_s: Positive = Timeouts.command_repeat_s
    """The first wait before an unanswered command is sent again. It doubles, up to 16 times this."""
    command_alarm_s: Positive = Timeouts.command_alarm_s
    """A command that is unanswered for this long raises `command_unanswered`."""
    step_alarm_s: Positive = Timeouts.step_alarm_s
    """A step that has not ended after this long raises `crane_stalled`."""
    station_retry_s: Positive = Timeouts.station_retry_s
    """The first wait before an empty or full station is tried again. It doubles, up to 16 times this."""
    station_full_s: Positive = Timeouts.station_full_s
    """How long a crane holds a load for a full station while other work waits. Then it puts it back."""
    wait_alarm_s: Positive = Timeouts.wait_alarm_s
    """A request that waits this long on anything outside the daemon has an alarm."""
    reallocate_s: Positive = Timeouts.reallocate_s
    """How long a retrieval by product waits for an aisle that is out. Then it takes another load."""


class LimitsTable(Section):
    backlog: int = Field(Site.backlog, ge=1)
    """The most open requests. Further ones are answered with `try_later`."""
    max_overtakes: int = Field(Site.max_overtakes, ge=0)
    """How many cycles may go ahead of a job before it must go next."""
    max_surprises: int = Field(Site.max_surprises, ge=1)
    """A crane is held after finding so many slots in a row empty or occupied, against the record."""
    retention_days: float = Field(45, ge=30)
    """How long the journal keeps its history."""


class Config(Section):
    """A whole site file. Reach its paths through `path`."""

    site: Label
    """The site's name in topics, as in `asrs/v1/SITE/`. It cannot change once there is a journal."""
    state_dir: FilePath = Path("state")
    """The journal's folder, on a local disk. Under the systemd unit it is `/var/lib/asrsd`."""
    timezone: str = "UTC"
    """The IANA zone of times that have no offset, as in stream and stock files."""
    mqtt: MqttTable = MqttTable()
    console: ConsoleTable = ConsoleTable()
    api: ApiTable | None = Field(None, exclude=True)  # The webhook's URL may hold a secret.
    """[The HTTP API](../http-api.md) is off without this table."""
    standby: StandbyTable | None = Field(None, exclude=True)  # It differs from one computer to the next.
    policy: PolicyTable = PolicyTable()
    retrieval: RetrievalTable = RetrievalTable()
    mixed_loading: MixedLoadingTable = MixedLoadingTable()
    timeouts: TimeoutsTable = TimeoutsTable()
    limits: LimitsTable = LimitsTable()
    files: FilesTable = Field(FilesTable(), exclude=True)  # The journal has no use for it.
    aisles: list[AislesTable] = Field(min_length=1)
    """There is one `[[aisles]]` table for each group of like aisles. A site has at most 1,000,000 slots."""
    conveyors: list[ConveyorTable] = Field([], max_length=MAX_CONVEYORS)
    """There is one `[[conveyors]]` table for each conveyor PLC, up to 100."""
    gateways: dict[str, GatewayTable] = Field({}, description="A table for each crane, as `[gateways.A1]`.")

    _file: Path = Path("site.toml")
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
        cranes = [name for group in self.aisles for name in group.cranes]
        for name in self.gateways.keys() - set(cranes):
            raise ValueError(f"gateways: {unknown('crane', name, cranes)}")
        names += [name for group in self.aisles for name in group.cranes if name not in group.names]
        names += [f"{name}-{s.name}" for group in self.aisles for name in group.names for s in group.stations]
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(f"the name {twice[0]} is used twice")
        self._check_size()
        if self.conveyors:
            check_names(network_of(self.conveyors), self.aisles, _RESERVED)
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
        left_out = {"gateways"} if self.conveyors else {"gateways", "conveyors"}
        text = self.model_dump_json(exclude=left_out, by_alias=True)
        return json.dumps({"config": text, "locations": self._locations}) if self._locations else text

    @classmethod
    def from_json(cls, text: str) -> Self:
        if "locations" not in (saved := json.loads(text)):
            return cls.model_validate_json(text)
        return cls.model_validate_json(saved["config"]).with_locations(
            _LOCATIONS.validate_python(saved["locations"])
        )

    @property
    def file(self) -> Path:
        return self._file

    def in_folder(self, folder: Path) -> Self:
        """This site, as if its file lay there."""
        config = self.model_copy()
        config._file = folder / self._file.name
        return config

    def path(self, relative: Path = Path()) -> Path:
        """Where a path in the site file leads."""
        return self._file.parent / relative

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
            network_of(self.conveyors),
        )


def read_config(path: Path, note: Callable[[str], None] = lambda text: None) -> Config:
    """The site file and its locations tables. `note` is told what was left out of those."""
    return config_of(parse_toml(read_text(path), path), path, note)


def config_of(keys: dict[str, Any], path: Path, note: Callable[[str], None] = lambda text: None) -> Config:
    """The site that a file at `path` would describe, if it held these keys."""
    config = without_locations(keys, path)
    if any(group.locations for group in config.aisles):
        saved = config.files.options()
        columns = {theirs: ours for theirs, ours in saved.columns.items() if ours != IGNORE}
        # A unit or a way with bad rows that suits the logs could spoil the rack unnoticed.
        options = ReadOptions(
            columns=columns, decimal=saved.decimal, encoding=saved.encoding, sheets=saved.sheets, note=note
        )
        try:
            config = config.with_locations(_read_tables(config, options))
        except OptionsNeeded as needed:
            problem, lines = needed.problem.partition("; say which")[0], "\n  ".join(as_toml(needed.guess))
            raise InputError(f"{problem}\nFrom what it holds, {path} may need:\n  {lines}") from None
        try:
            config._check_size()
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
    return config


def _read_tables(config: Config, options: ReadOptions) -> dict[str, tuple[Location, ...]]:
    groups = {name: group for group in config.aisles for name in group.names}
    tables: dict[Path, dict[str, RackSize]] = {}
    # `locate` takes any of these for a place.
    taken = _RESERVED | dict.fromkeys(network_of(config.conveyors).plc_of, "a point of a conveyor")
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
    return without_locations(parse_toml(text, path), path)


def without_locations(keys: dict[str, Any], path: Path) -> Config:
    config = checked_table(Config, keys, path)
    config._file = path.absolute()
    if config.conveyors:  # The ways between stations do not depend on which slots there are.
        aisles = {name: group.aisle(name) for group in config.aisles for name in group.names}
        site = Site(config.site, aisles, network=network_of(config.conveyors))
        if faults := layout_faults(site, config.mixed_loading.enabled):
            raise InputError(f"{path}: conveyors: {'; '.join(faults)}")
    return config
