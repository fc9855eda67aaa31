"""A task in the PLC's own terms: its code, and the row, column, level or station of each place."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import TypeVar

from asrsd._core.model.site import Aisle, Site, Slot, Station
from asrsd._messages.fields import unknown
from asrsd._plc.gateway.handshake.memory import PlcTask, TaskStep
from asrsd._plc.gateway.maps.map_file import MapError, MapFile
from asrsd._plc.gateway.maps.signals import Value
from asrsd._plc.gateway.maps.templates import fields_in, filled

_T = TypeVar("_T")
_PARTS = ("row", "column", "level", "depth", "station")
_NOWHERE: dict[str, Value] = dict.fromkeys(_PARTS, 0) | {"address": ""}
_PLACES = {
    (end + part).replace("station_station", "station_code"): (end, part)
    for end in ("", "from_", "to_", "slot_", "station_")
    for part in _NOWHERE
}
FIELDS = ("number", "code", "pick", "drop", "load", "aisle", "message", *_PLACES)

_SINGLE = ("pick_rack", "drop_rack", "pick_station", "drop_station")
_WHOLE = {
    ("station", "rack"): "store",
    ("rack", "station"): "retrieve",
    ("rack", "rack"): "relocate",
    ("station", "station"): "transfer",
}
_CODES = (*_SINGLE, *_WHOLE.values(), "travel_rack", "travel_station")
_ROWS = ("L", "R", "L2", "R2")


def for_aisle(table: Mapping[str, _T], aisle: str, name: str) -> tuple[str, _T] | None:
    """A key such as `IO` serves every aisle, and `A2-IO` overrides it for one."""
    return next(((key, table[key]) for key in (f"{aisle}-{name}", name) if key in table), None)


def short_name(station: Station) -> str:
    return station.name.removeprefix(f"{station.aisle}-")


def _row(slot: Slot) -> str:
    return slot.side + ("2" if slot.depth == 2 else "")


def aisle_code(file: MapFile, aisle: Aisle) -> Value:
    return file.rack.aisles.get(aisle.name, aisle.name)


class Addressing:
    def __init__(self, file: MapFile, site: Site, aisle: Aisle, uses: frozenset[str]) -> None:
        """`uses` are the fields that the map writes."""
        self._file, self._aisle, self._uses = file, aisle, uses
        self._places: dict[str, Slot | Station] = {slot.name: slot for slot in aisle.slots}
        self._places |= {station.name: station for station in aisle.stations}
        for name in file.codes.keys() - set(_CODES):
            raise MapError("codes", unknown("key", name, _CODES))
        for name in file.rack.rows:
            if name.rpartition("-")[2] not in _ROWS:
                raise MapError("rack.rows", unknown("row", name, _ROWS))
        for name in (name for name in file.stations if not site.stations_called(name)):
            raise MapError("stations", unknown("station", name, map(short_name, aisle.stations)))
        for name in file.rack.aisles.keys() - site.aisles.keys():
            raise MapError("rack.aisles", unknown("aisle", name, site.aisles))
        if file.rack.aisles and aisle.name not in file.rack.aisles:
            raise MapError(f"rack.aisles.{aisle.name}", "this aisle has no code")
        if file.rack.address is None and any(field.endswith("address") for field in uses):
            raise MapError("rack.address", "this key is missing, and {address} needs it")
        for name, code in file.codes.items():
            if code is True or (code is False and name in (*_SINGLE, "store", "retrieve")):
                raise MapError(f"codes.{name}", "a code is a whole number or a text")
        fields_in("rack.address", file.rack.address or "", (*_PARTS, "aisle"))
        self._codes = {name: code for name, code in file.codes.items() if code is not False}
        self._stations = {station.name: self._station(station) for station in aisle.stations}
        self.whole_moves = file.task.moves == "whole"
        self.travels = "travel_rack" in self._codes or "travel_station" in self._codes
        for name in _WHOLE.values() if self.whole_moves else _SINGLE:
            if "code" in uses and name not in file.codes and name != "transfer":
                raise MapError(f"codes.{name}", "this key is missing")

    def _station(self, station: Station) -> dict[str, Value]:
        found = for_aisle(self._file.stations, station.aisle, short_name(station))
        first = self._file.rack.stations_from
        if found is None and first is not None:
            code = first + self._aisle.stations.index(station)
            return _NOWHERE | {"station": code, "address": code}
        if found is None:
            raise MapError(f"stations.{short_name(station)}", f"the station {station.name} has no code")
        key, parts = found[0], found[1] if isinstance(found[1], dict) else {"station": found[1]}
        for part, value in parts.items():
            if part not in _PARTS:
                raise MapError(f"stations.{key}", unknown("key", part, _PARTS))
            if type(value) not in (int, str):
                raise MapError(f"stations.{key}", "a code is a whole number or a text")
        return _NOWHERE | parts | {"address": parts.get("station", self._address(parts))}

    def _address(self, parts: dict[str, Value]) -> str:
        fields = _NOWHERE | parts | {"aisle": aisle_code(self._file, self._aisle)}
        return filled(self._file.rack.address or "", fields)

    def _parts(self, name: str | None) -> dict[str, Value]:
        place, rack = self._places.get(name or ""), self._file.rack
        if not isinstance(place, Slot):
            return self._stations.get(name or "", _NOWHERE)
        row = _row(place)
        if (found := for_aisle(rack.rows, place.aisle, row)) is None:
            raise MapError(f"rack.rows.{row}", f"the row of {place.name} has no code")
        column, level = place.column + rack.first_column - 1, place.level + rack.first_level - 1
        depth = place.depth + rack.first_depth - 1
        parts: dict[str, Value] = {"row": found[1], "column": column, "level": level, "depth": depth}
        return _NOWHERE | parts | {"address": self._address(parts) if rack.address else ""}

    def _kind(self, name: str) -> str:
        return "station" if name in self._stations else "rack"

    def _code_name(self, task: PlcTask) -> str:
        first, last = task.steps[0], task.steps[-1]
        single = f"{'travel' if last.do == 'move' else last.do}_{self._kind(last.at)}"
        if len(task.steps) == 2 or (task.source and single not in self._codes):
            return _WHOLE[self._kind(task.source or first.at), self._kind(last.at)]
        return single

    def _ends(self, task: PlcTask) -> dict[str, str | None]:
        first, last = task.steps[0], task.steps[-1]
        source = task.source or (first.at if first.do == "pick" else None)
        ends = {"": last.at, "from_": source, "to_": None if last.do == "pick" else last.at}
        by_kind = {self._kind(at): at for at in (source, last.at) if at}
        return ends | {"slot_": by_kind.get("rack"), "station_": by_kind.get("station")}

    def fields(self, task: PlcTask) -> dict[str, Value]:
        first, last, ends = task.steps[0], task.steps[-1], self._ends(task)
        parts = {at: self._parts(at) for at in set(ends.values())}
        return {
            "number": task.number,
            "message": task.message,
            "code": self._codes.get(self._code_name(task), 0),
            "load": first.load or "",
            "aisle": aisle_code(self._file, self._aisle),
            "pick": int(first.do == "pick"),
            "drop": int(last.do == "drop"),
        } | {name: parts[ends[end]][part] for name, (end, part) in _PLACES.items()}

    def objection(self, task: PlcTask) -> str | None:
        for step in task.steps:
            place = self._places.get(step.at)
            if place is None:
                return f"A step is malformed, or its place is not in aisle {self._aisle.name}"
            allowed = {"pick": self._aisle.inputs, "drop": self._aisle.outputs}.get(step.do, [place])
            if isinstance(place, Station) and place not in allowed:
                return f"{place.name} is no place for a {step.do}"
        code, do = self._code_name(task), task.steps[0].do
        is_half = self.whole_moves and len(task.steps) == 1 and do != "move" and not task.source
        if is_half and code not in self._codes:
            return f"The PLC runs only whole moves, and no {do} by itself"
        if self._file.codes.get(code) is False:
            return f"The PLC has no task for codes.{code}"
        if code not in self._file.codes and "code" in self._uses:
            return f"The map has no codes.{code}"
        return None

    def extreme_tasks(self) -> Iterator[PlcTask]:
        """Tasks with the least and the greatest value of every field, and with every code."""
        rows: dict[tuple[str, int], list[Slot]] = {}
        for slot in self._aisle.slots:
            rows.setdefault((slot.side, slot.depth), []).append(slot)
        names = set(self._stations)
        for slots, end in product(rows.values(), (min, max)):
            names |= {end(slots, key=lambda s: s.column).name, end(slots, key=lambda s: s.level).name}
        others = (self._aisle.slots[0].name, self._aisle.inputs[0].name, self._aisle.outputs[0].name)
        counters = zip(self._file.task.numbers, self._file.task.messages, strict=True)
        for name, (number, message) in product(sorted(names), counters):
            self._parts(name)
            steps = [(TaskStep(do, name),) for do in ("pick", "drop", "move")]
            pairs = [pair for other in others for pair in ((name, other), (other, name))]
            whole = [(TaskStep("pick", a), TaskStep("drop", b)) for a, b in pairs if self.whole_moves]
            tasks = (PlcTask(number, each, message=message) for each in (*steps, *whole))
            yield from (task for task in tasks if not self.objection(task))

    def tasks_at_every_place(self) -> Iterator[PlcTask]:
        """Each place as a source and as a target. The PLC must be able to tell all of these apart."""
        number, aisle = self._file.task.numbers[0], self._aisle
        source = target = aisle.slots[0].name
        for name in self._places:
            pick, drop = TaskStep("pick", name), TaskStep("drop", name)
            if self._file.codes.get("relocate") is False:
                stations = aisle.inputs[0].name, aisle.outputs[0].name
                source, target = (aisle.slots[0].name,) * 2 if name in self._stations else stations
            whole = ((pick, TaskStep("drop", target)), (TaskStep("pick", source), drop))
            tasks = (PlcTask(number, steps) for steps in (whole if self.whole_moves else ((pick,), (drop,))))
            yield from (task for task in tasks if not self.objection(task))

    def key_of(self, field: str, task: PlcTask) -> str | None:
        """The key of the map that gives this field its value, if one does."""
        if field not in _PLACES:
            keys = {"number": "task.numbers", "message": "task.messages", "aisle": "rack.aisles"}
            return (keys | {"code": f"codes.{self._code_name(task)}"}).get(field)
        end, part = _PLACES[field]
        place = self._places.get(self._ends(task)[end] or "")
        if isinstance(place, Station):
            return f"stations.{short_name(place)}"
        return {"row": f"rack.rows.{_row(place)}", "address": "rack.address"}.get(part) if place else None

    def key_that_confuses(self, task: PlcTask, other: PlcTask) -> str | None:
        """The key to blame when two tasks are written alike, if it is not the writes themselves."""
        is_reversed = [step.at for step in task.steps] == [step.at for step in reversed(other.steps)]
        if task.steps[0].do != other.steps[0].do or is_reversed:
            return f"codes.{self._code_name(task)}"
        end = 0 if task.steps[0] != other.steps[0] else -1
        place, other_place = (self._places[each.steps[end].at] for each in (task, other))
        if isinstance(place, Station):
            return f"stations.{short_name(place)}"
        is_other_row = isinstance(other_place, Slot) and _row(place) != _row(other_place)
        has_rows = any(field.endswith("row") for field in self._uses)
        if is_other_row and has_rows:
            return f"rack.rows.{_row(place)}"
        return "rack.address" if any(field.endswith("address") for field in self._uses) else None
