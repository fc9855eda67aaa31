"""Fills in the templates of the pages and drawings. Every value is escaped, so users' text stays text."""

import re

from jinja2 import Environment, PackageLoader, StrictUndefined

# XML has no way to write these. A file's name that is not valid text has surrogates.
_UNWRITABLE = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")

_TEMPLATES = Environment(
    loader=PackageLoader("asrsd._replay"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
    # The only bare numbers in them are coordinates, for which a tenth of a pixel is enough.
    finalize=lambda value: f"{value:z.1f}".removesuffix(".0") if isinstance(value, float) else value,
)


def render(template: str, **values: object) -> str:
    return _UNWRITABLE.sub("\ufffd", _TEMPLATES.get_template(template).render(values))
