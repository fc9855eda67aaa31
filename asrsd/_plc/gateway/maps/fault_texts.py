"""A vendor's words for the values and the bits of its alarm signals."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from asrsd._plc.gateway.maps.map_file import MapError
from asrsd._plc.gateway.maps.signal_tables import elements
from asrsd._plc.gateway.maps.signals import Signal, Value
from asrsd._plc.gateway.maps.templates import template


@dataclass(frozen=True)
class FaultTexts:
    """For one signal."""

    of_value: dict[Value, str] = field(default_factory=dict)
    of_bit: dict[int, str] = field(default_factory=dict)

    def of(self, value: Value) -> list[str]:
        texts = [self.of_value[value]] if value in self.of_value else []
        return texts + [text for bit, text in self.of_bit.items() if int(value) >> bit & 1]


def fault_texts(
    tables: Mapping[str, Mapping[str, str]], signals: Mapping[str, Signal]
) -> dict[str, FaultTexts]:
    """By the signal's name."""
    found: dict[str, FaultTexts] = {}
    for name, table in tables.items():
        first, *_ = group = elements(signals, name, "fault_texts")
        texts = [found.setdefault(signal.name, FaultTexts()) for signal in group]
        width = 1 if first.is_flag else 8 * first.cell.size
        for code, text in table.items():
            key, bit = f"fault_texts.{name}.{code}", code.removeprefix("bit")
            if bit == code or first.cell.is_text:
                given = {"true": True, "false": False}.get(code, code) if first.is_flag else code
                value = template(key, first, given, ()).given
                for each in texts:
                    each.of_value[value] = text
            elif (
                bit.isdecimal() and (first.cell.is_integer or first.is_flag) and int(bit) < width * len(group)
            ):
                texts[int(bit) // width].of_bit[int(bit) % width] = text
            else:
                raise MapError(key, f"{first.key} has no such bit; write bit0 for its lowest")
    return found
