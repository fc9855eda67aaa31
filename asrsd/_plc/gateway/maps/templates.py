"""The values that a map writes or expects: constants, or a task's fields in braces."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache

from asrsd._messages.fields import unknown
from asrsd._plc.gateway.maps.map_file import MapError
from asrsd._plc.gateway.maps.signals import Signal, Value, shown

Fields = Mapping[str, Value]
"""The values of the fields in braces."""
_FIELD = re.compile(r"\{(\w+)(?::0(\d{1,2}))?\}")


@dataclass(frozen=True)
class Template:
    key: str
    signal: Signal
    given: Value
    fields: frozenset[str]

    def text(self, fields: Fields) -> str:
        return filled(str(self.given), fields)

    def value(self, fields: Fields) -> Value:
        """Raises ValueError if it does not fit the signal."""
        if not self.fields:
            return self.given
        text = self.text(fields)
        value = self.signal.convert(text if text or self.signal.cell.is_text else 0)
        if "load" in self.fields and isinstance(value, str) and str(fields["load"]) not in value:
            raise ValueError(f"{shown(fields['load'])} would lose its padding in {self.signal.key}")
        return value


def template(key: str, signal: Signal, given: object, allowed: Collection[str]) -> Template:
    if not isinstance(given, Value):
        raise MapError(key, "should be a number, true, false or a text")
    fields = fields_in(key, str(given), allowed)
    try:
        return Template(key, signal, given if fields else signal.convert(given), fields)
    except ValueError as error:
        raise MapError(key, error) from None


def fields_in(key: str, text: str, allowed: Collection[str]) -> frozenset[str]:
    fields = frozenset(match[1] for match in _FIELD.finditer(text))
    if re.search("[{}]", _FIELD.sub("", text)):
        raise MapError(
            key, f'write a field as "{{number}}", or as "{{number:06}}" with zeros; not {shown(text)}'
        )
    for name in fields.difference(allowed):
        raise MapError(key, unknown("field", name, allowed))
    return fields


def filled(text: str, fields: Fields) -> str:
    return "".join([run + str(fields[name]).zfill(n) if name else run for run, name, n in _pieces(text)])


@cache
def _pieces(text: str) -> list[tuple[str, str | None, int]]:
    """Each field with the text before it, and its width; then the text after the last."""
    parts = [*_FIELD.split(text), None, None]
    return [(parts[i] or "", parts[i + 1], int(parts[i + 2] or 0)) for i in range(0, len(parts), 3)]
