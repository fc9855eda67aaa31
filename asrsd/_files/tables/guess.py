"""What a file's columns probably are, by their names and their first cells. It only ever proposes."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

from asrsd._files.logs.movements import usual_meaning
from asrsd._files.tables.options import ReadOptions, TimeFormat
from asrsd._files.tables.table import Layout, fold
from asrsd._files.values.dates import CLOCK, parse_datetime, possible_orders, with_colons
from asrsd._files.values.numbers import is_number
from asrsd._files.values.units import SIZES, dimension_of, unit_in_name

Sample = Mapping[str, Sequence[str]]  # The first cells of each column, by the file's own names.

_ID = r"(id|no|nr|num|number|nummer|code|ref|label|barcode)?"
_BIN = r"(storage|stor|lager)?(bin|loc|location|locator|slot|place|platz|fach|position|address|ort)" + _ID
# Folded names, in English, German, French, Spanish, Italian and Dutch, and SAP's field names.
_NAMES = {
    "from": rf"(source|src|from|origin|von|quell|quelle)({_BIN})?|{_BIN}(from|source|von)|vlpla|origine?",
    "to": rf"(dest|destination|dst|target|to|nach|ziel)({_BIN})?|{_BIN}(to|dest|target|nach)|nlpla|destino",
    "type": r"(movement|move|mvt|transaction|trans|txn|task|operation|activity|event|action)"
    r"(type|code|kind)?|direction|inout|kind|typ|art|bewegung(sart)?|bwart|bwa|bwlvs|vorgang(sart)?"
    r"|buchungsart|richtung|(typede)?mouvement|sens|(tipo(de)?)?movim(i)?ento|tipo|mutatie(soort)?",
    "load": r"(load|pallet|palete|palette|paletten|palet|plt|lpn|licen[sc]eplate|sscc|nve|hu|handlingunit|su"
    r"|storageunit|le|lagereinheit|ladeeinheit|lenum|exidv|huident|container|tote|tu|unitload|lhm|udc"
    rf"|bancale){_ID}",
    "sku": r"(sku|material|matnr|article|artikel|articulo|artículo|articolo|item|product|produkt"
    rf"|produit|producto|produto|prodotto|part|ean|gtin|référence){_ID}",
    "slot": rf"{_BIN}|lgpla|stellplatz|emplacement|endere[cç]o|ubicaci[oó]n|ubicazione|locatie",
    "quantity": r"(order|ordered|pick)?(qty|quantity|menge|anzahl|quantit[eéà]|cantidad|aantal|units).*",
    "weight_kg": r".*(weight|gewicht|poids|peso|wgt).*",
    "height_m": r".*(height|höhe|hoehe|hauteur|altura|hgt).*",
    "hold": r"(on|quality|qa|qc)?hold(reason|code|flag)?|block(ed|ingreason|reason)|quarantined?"
    r"|gesperrt|sperr(e|grund|kennzeichen|kz)|bloqué|bloqueado|bloccato|geblokkeerd",
    "aisle": rf"(aisle|gang|gasse|allée|pasillo){_ID}",
    "side": r"seite|côté|lado",
    "column": rf"(col|bay|spalte|feld|säule|colonne|x){_ID}",
    "level": rf"(level|tier|ebene|niveau|nivel|y){_ID}",
}
_BATCH = rf"(batch|charge|chargen|charg|lot|lote|lotto|partij){_ID}"
_DATES = {
    "expires": r"exp(date|dt)?|.*(expir|bestbefore|bestby|useby|shelflife|verfall|haltbar|péremption"
    r"|caducidad|validade|scadenza).*|(bbd|bbe|sled|sledbbd|mhd|vfdat|dlc|dluo|ddm|tht)(date|datum)?",
    "received": r"(date)?(received|receipt|goodsreceipt|gr|we|(waren)?eingangs?|einlager(ungs)?|fifo"
    r"|réception)(date|datum|on|at)?|wdatu",
}
# SAP's stock category is blank for goods that may ship. Other systems have a word for those too.
_CATEGORY = r"s|bestq|(stock|inventory|bestands?)(cat|category|type|status|qualifikation|art)"
_HELD_CATEGORIES = {"q", "s", "r", "x"}
# Parts of a name that is too unusual to propose, but that nobody should overlook.
_SEEMS = {
    "hold": rf"^({_CATEGORY})$|hold(?!er)|block|quarant|sperr|bloq|blocc|blokk|qualit|inspect|prüf|recall"
    r"|restrict|releas|freigabe|damage|status|^q[aci]|^stockc|^cat(egory)?$",
    "expires": r"^exp(?!ort|ect)|expir|best(before|by)|useby|shelflife|bbd|sled|mhd|verfall|haltbar|valid"
    r"|p[ée]remp|caduc|scaden|vencim",
    "lot": r"batch|charge|(?<![sipl])lot|partij",
    "load": r"pall?et|lpn|sscc|licen[sc]e|(handling|storage|load|transport)unit|l(ager|ade)einheit|container"
    r"|^(source|src|dest|from|to)?(hu|su|le|tu)(id|no|nr|number)?$|^(vl|nl|l)enr$",
}
_TIME_NAME = r".*(time|date|zeit|datum|fecha|heure|hora|data|stamp|posted|created|confirm|budat|cpu(dt|tm)).*"
_OTHER_TIME = r".*(exp|best|bbd|mhd|due|deadline|verfall|valid|manuf).*"


def guess_columns(
    sample: Sample, layout: Layout, options: ReadOptions, surely: bool = False
) -> dict[str, str]:
    """The file's name -> our field, for columns that have no field yet. `surely` goes by names alone."""
    known = {field: name for name, field in zip(sample, layout.match(list(sample)), strict=True) if field}
    told = {fold(name) for name in options.columns}
    rest = {
        name: [cell for cell in cells if cell]
        for name, cells in sample.items()
        if name not in known.values() and fold(name) not in told and any(cells)
    }
    found: dict[str, str] = {}

    def lacks(field: str) -> bool:
        return field in layout.fields and field not in known and field not in found.values()

    def take(field: str, test: Callable[[str], object]) -> None:
        if lacks(field) and (name := next(filter(test, rest), None)) is not None:
            found[name] = field
            del rest[name]

    def called(pattern: str) -> Callable[[str], object]:
        return lambda name: re.fullmatch(pattern, fold(name[:100]))

    def dated(pattern: str) -> Callable[[str], object]:
        return lambda name: called(pattern)(name) and _kind_of_time(rest[name]) in ("day", "moment")

    if "time" in layout.fields:
        for name, field in _time_columns(
            rest, {field: sample[name] for field, name in known.items()}
        ).items():
            found[name] = field
            del rest[name]
    take("type", lambda name: _are_movements(rest[name], codes=bool(called(_NAMES["type"])(name))))
    for field, pattern in _NAMES.items():
        take(field, called(pattern))
    for name, field in list(found.items()):
        if (measure := dimension_of(field)) and unit_in_name(name, measure) not in SIZES[measure]:
            del found[name]
    if {"from", "to"} <= {*found.values(), *known} and "type" not in known:
        # The bins say what a movement did to the rack, where its code may not.
        found = {name: field for name, field in found.items() if field != "type"}
    elif not lacks("type") and not surely:
        take("load", lambda name: called(_BATCH)(name) and _are_ids(rest[name]))
    take("lot", called(_BATCH))
    take("hold", lambda name: called(_CATEGORY)(name) and _are_categories(sample[name]))
    for field, pattern in _DATES.items():
        take(field, dated(pattern))
    if not lacks("load"):
        found = {name: field for name, field in found.items() if field != "quantity"}
    if not surely and (all(map(str.isdigit, sample)) or (lacks("load") and lacks("sku"))):
        take("slot", lambda name: _mostly(rest[name], re.compile(r"\w+([-./]\w+){2,}").fullmatch))
        take("load", lambda name: _are_ids(rest[name]) and not _mostly(rest[name], is_number))
        numbered = all(map(str.isdigit, sample))
        take("sku", lambda name: not (lacks("type") and lacks("load")) and (lacks("load") or numbered))
    return found


def looks_like_data(row: Sequence[str]) -> bool:
    """A header has no numbers or dates in it."""
    return any(is_number(cell) or _kind_of_time([cell]) for cell in filter(None, map(str.strip, row[:256])))


def heads(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether a row is a header in spite of a number in it, such as a year: its words are unlike the rest."""
    numbers, unlike = 0, 0
    for place, cell in enumerate(each.strip() for each in row[:256]):
        under = [text for other in below if place < len(other) and (text := other[place].strip())]
        if looks_like_data([cell]):
            numbers += 1
        elif cell and cell not in under and not re.search(r"\d", cell):
            is_name = any(re.fullmatch(each, fold(cell[:100])) for each in (*_NAMES.values(), _BATCH))
            unlike += 2 * (is_name and len(cell) > 2) or bool(under and all(map(_has_digit, under)))
    return unlike > numbers


def seeming_field(name: str) -> str | None:
    """The field that a column may give by its name, if a wrong load could ship for want of it."""
    return next((field for field, parts in _SEEMS.items() if re.search(parts, fold(name[:100]))), None)


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def _are_categories(cells: Sequence[str]) -> bool:
    return {cell.casefold() for cell in cells if cell} <= _HELD_CATEGORIES


def _mostly(cells: Sequence[str], test: Callable[[str], object]) -> bool:
    return 2 * sum(bool(test(cell)) for cell in cells[:50]) > len(cells[:50])


def _are_movements(cells: Sequence[str], *, codes: bool) -> bool:
    """Numbers and single letters count only under a name that says so."""
    return _mostly(cells, lambda cell: usual_meaning(cell) and (codes or (cell[1:] and not is_number(cell))))


def _are_ids(cells: Sequence[str]) -> bool:
    """A pallet comes in and goes out, so its id is in few rows."""
    return 3 * len(set(cells)) >= len(cells)


def _kind_of_time(cells: Sequence[str]) -> str | None:
    def hour(cell: str) -> bool | None:
        """Whether it has a time of day, or None if it is no date."""
        try:
            order = min(possible_orders(cell) or [TimeFormat.DAY_FIRST])
            moment = parse_datetime(cell, order)
        except ValueError:
            return None
        return any((moment.hour, moment.minute, moment.second)) if 1990 <= moment.year < 2100 else None

    if _mostly(cells, lambda cell: CLOCK.match(with_colons(cell[:40]))):
        return "clock"
    if _mostly(cells, lambda cell: hour(cell) is not None and not (cell.isdigit() and len(cell) < 8)):
        return "moment" if any(map(hour, cells[:50])) else "day"
    return None


def _time_columns(rest: Sample, known: Sample) -> dict[str, str]:
    names = [name for name in rest if not re.fullmatch(_OTHER_TIME, fold(name[:100]))]
    named = [name for name in names if re.fullmatch(_TIME_NAME, fold(name[:100]))]
    first: dict[str | None, str] = {}
    for name in [*named, *names]:
        kind = _kind_of_time(rest[name])
        if kind is None and name in named and _mostly(rest[name], is_number):
            is_clock = {*map(len, rest[name])} == {6} and ("date" in known or "day" in first)
            kind = "clock" if is_clock else "number"
        first.setdefault(kind, name)
    day, clock = first.get("day"), first.get("clock")
    if "time" in known:
        return (
            {day: "date"} if day and "date" not in known and _kind_of_time(known["time"]) == "clock" else {}
        )
    if "date" in known:
        return {clock: "time"} if clock else {}
    if day and clock:
        return {day: "date", clock: "time"}
    time = first.get("moment") or day or first.get("number") or clock or _rising_most(rest)
    return {time: "time"} if time else {}


def _rising_most(rest: Sample) -> str | None:
    """Of the columns of numbers that hardly ever fall, the one that rises farthest."""
    rises = {}
    for name, cells in rest.items():
        if all(re.fullmatch(r"\d{1,19}(\.\d+)?", cell) for cell in cells):
            numbers = list(map(float, cells))
            if 10 * sum(later < earlier for earlier, later in pairwise(numbers)) < len(numbers):
                rises[name] = numbers[-1] - numbers[0]
    return max(rises, key=rises.__getitem__, default=None)
