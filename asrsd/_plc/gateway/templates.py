"""The values that a map writes or expects: constants, or a task's fields in braces."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

from asrsd._messages.fields import unknown
from asrsd._plc.gateway.map_file import MapError
from asrsd._plc.gateway.signals import Signal, Value, shown

_FIELD = re.compile(r"\{(\w+)(?::0(\d{1,2}))?\}")


@dataclass(frozen=True)
class Template:
    key: str
    signal: Signal
    given: Value
    fields: frozenset[str]

    @cached_property
    def _pieces(self) -> list[tuple[str, str | None, int]]:
        """Each field with the text before it, and its width; then the text after the last."""
        parts = [*_FIELD.split(str(self.given)), None, None]
        return [(parts[i] or "", parts[i + 1], int(parts[i + 2] or 0)) for i in range(0, len(parts), 3)]

    def text(self, fields: Mapping[str, Value]) -> str:
        return "".join(
            [text + str(fields[name]).zfill(n) if name else text for text, name, n in self._pieces]
        )

    def value(self, fields: Mapping[str, Value]) -> Value:
        """Raises ValueError if it does not fit the signal."""
        return self.signal.convert(self.text(fields)) if self.fields else self.given


def template(key: str, signal: Signal, given: object, allowed: Collection[str]) -> Template:
    if not isinstance(given, Value):
        raise MapError(key, "should be a number, true, false or a text")
    fields = frozenset(match[1] for match in _FIELD.finditer(str(given)))
    if re.search("[{}]", _FIELD.sub("", str(given))):
        raise MapError(
            key, f'write a field as "{{number}}", or as "{{number:06}}" with zeros; not {shown(given)}'
        )
    for name in fields.difference(allowed):
        raise MapError(key, unknown("field", name, allowed))
    try:
        return Template(key, signal, given if fields else signal.convert(given), fields)
    except ValueError as error:
        raise MapError(key, error) from None
