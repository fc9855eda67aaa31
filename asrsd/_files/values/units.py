"""Units of weight, length and time, as column names and cells give them."""

import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache


def _sizes(table: dict[str, float]) -> dict[str, float]:
    return {name: size for names, size in table.items() for name in names.split()}


# In kilograms, metres and seconds. The three-letter codes are those of UN/ECE, which ERP systems use.
SIZES = {
    "weight": _sizes(
        {
            "kg kgs kgm kilo kilos kilogram kilograms kilogramm": 1,
            "g gr grm gram grams gramm": 0.001,
            "t to mt tne tonne tonnes tonnen": 1000,
            "lb lbs lbr lbm pound pounds #": 0.45359237,
            "oz onz ounce ounces": 0.45359237 / 16,
        }
    ),
    "height": _sizes(
        {
            "m mtr meter meters metre metres": 1,
            "dm": 0.1,
            "cm cmt centimeter centimeters centimetre centimetres zentimeter": 0.01,
            "mm mmt millimeter millimeters millimetre millimetres": 0.001,
            "in ins inh inch inches zoll \" ''": 0.0254,
            "ft fot foot feet '": 0.3048,
            "yd yard yards": 0.9144,
        }
    ),
    "time": _sizes(
        {
            "ms msec millis milliseconds": 0.001,
            "s sec secs seconds sekunden": 1,
            "min mins minutes minuten": 60,
            "h hr hrs hours stunden": 3600,
            "d days tage": 86_400,
        }
    ),
}
# A ton is 907, 1,000 or 1,016 kg, a hundredweight 45 or 51, and "st" is a stone or a piece.
_UNCLEAR = {"ton", "tons", "cwt", "st", "stone", "ztr", "pfund"}
_QUALIFIERS = {"gross", "net", "brutto", "netto", "total", "max", "actual", "measured", "load", "pallet"}
_JOINED = re.compile(r"(.*(?:weight|gewicht|height|höhe|hoehe|wgt|hgt|wt|ht))(.+)")
_QUOTES = str.maketrans("′’″”", "''\"\"")


def dimension_of(field: str) -> str | None:
    return "weight" if field.endswith("_kg") else "height" if field.endswith("_m") else None


def plain(text: str) -> str:
    """In lower case, with plain spaces, and plain marks for feet and inches."""
    return unicodedata.normalize("NFKC", text.translate(_QUOTES)).lower().strip()


def words_of(name: str) -> list[str]:
    """The words of a column's name, however they are joined: `GrossWeightLbs`, `HEIGHTCM`, `Höhe [mm]`."""
    words: list[str] = []
    for word in re.findall(r"[^\W\d_]+|[\"'%]+", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200]))):
        joined = _JOINED.fullmatch(word)
        words += joined.groups() if joined and _is_measure(joined[2]) else [word]
    return words


def is_unit(text: str) -> bool:
    word = plain(text[:40])
    return _is_measure(word) or word in SIZES["time"] or word == "%"


def _is_measure(word: str) -> bool:
    return word in _UNCLEAR or word in SIZES["weight"] or word in SIZES["height"]


def size_of(unit: str, dimension: str) -> float:
    sizes = SIZES[dimension]
    if (word := plain(unit).removesuffix(".")) not in sizes:
        known = ", ".join({size: name for name, size in reversed(sizes.items())}.values())
        raise ValueError(f"{unit[:40]!r} is not a unit of {dimension} that can be converted ({known})")
    return sizes[word]


def unit_in_name(name: str, dimension: str) -> str | None:
    """The unit that a column's name states. For a weight or height, `size_of` may yet refuse it."""
    words = words_of(name)
    if dimension == "time":
        return words[-1] if words[1:] and words[-1] in SIZES["time"] else None
    # "In" and "to" are units only at the end: `Height in cm`, `Weight to store`.
    units = [word for word in words[:-1] if _is_measure(word) and len(word) > 1 and word not in ("in", "to")]
    units += [word for word in words[-1:] if _is_measure(word)]
    bracketed = words_of(" ".join(re.findall(r"[(\[]([^)\]]*)", name)))
    others = [word for word in bracketed if word not in _QUALIFIERS and word != "in" and word not in units]
    if others or re.search(r"[(\[][^)\]]*\d", name):  # Such as `(1000 kg)`: more than a plain unit.
        return re.split(r"[(\[]", name, maxsplit=1)[1].rstrip(")] ")
    return "/".join(dict.fromkeys(units)) or None


def field_with_unit(name: str, fields: Collection[str]) -> str | None:
    """The field that a name such as `Weight (lb)`, `max_height_mm` or `Time (UTC)` stands for."""
    stem, unit = _stem_and_unit(name)
    if unit in SIZES["weight"] or unit in SIZES["height"] or unit in _UNCLEAR:
        return next((field for field in (f"{stem}_kg", f"{stem}_m") if field in fields), None)
    timed = (unit in SIZES["time"] or unit in ("utc", "gmt")) and stem in ("time", "due", "deadline", "eta")
    return stem if (timed or (stem, unit) == ("quantity", "units")) and stem in fields else None


@lru_cache(maxsize=1024)
def _stem_and_unit(name: str) -> tuple[str, str]:
    *stem, unit = words_of(name) or [""]
    return "_".join(stem).removesuffix("_in"), unit
