"""The values that a map writes or expects: constants, or a task's fields in braces."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from asrsd._cranes.gateway.map_file import MapError
from asrsd._cranes.gateway.signals import Signal, Value, shown
from asrsd._mqtt.messages.fields import unknown

_FIELD = re.compile(r"\{(\w+)(?::0(\d{1,2}))?\}")


@dataclass(frozen=True)
class Template:
    key: str
    signal: Signal
    given: Value
    fields: frozenset[str]

    def value(self, fields: Mapping[str, Value]) -> Value:
        """Raises ValueError if it does not fit the signal."""
        if not self.fields:
            return self.given
        text = _FIELD.sub(lambda match: str(fields[match[1]]).zfill(int(match[2] or 0)), str(self.given))
        return self.signal.convert(text)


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
