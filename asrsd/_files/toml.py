"""TOML, with errors that show the line and name the usual slips."""

import re
import tomllib
from pathlib import Path
from typing import Any

from asrsd._core.model.errors import InputError
from asrsd._files.table import shown

_SLIPS = {
    r"^\s*```": "remove the code fence that was copied along",
    r"[\xa0\u2000-\u200b\u202f\u3000]": "it has a no-break or other special space; type a plain one",
    r"[“”„‘’]": 'it has typographic quotes; type plain ones (")',
    r'=\s*"[^"]*\\': "write a path with / or in single quotes",
    r"^[^{\[]*=\s*-?\d+,\d": "write decimals with a point",
    r"=\s*(True|False|TRUE|FALSE|yes|no|on|off)\b": "write true or false",
    r"^\s*(//|;)": "a comment starts with #",
    r"^\s*\w+\s*:": "write key = value",
    r"^[^{\[]*=\s*(?!true\b|false\b)([^\W\d]|\d+\.\d+\.)": "put text in double quotes",
}


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    if not text.strip():
        raise InputError(f"{path} is empty")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is not valid TOML: it is nested too deeply") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        hint = next((f": {hint}" for slip, hint in _SLIPS.items() if re.search(slip, line)), "")
        raise InputError(f"{path} is not valid TOML: {error}\n  {shown(line)}{hint}") from None
