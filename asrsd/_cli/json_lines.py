"""A file of planning problems, one JSON object a line."""

from codecs import BOM_UTF8
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from asrsd._core.model.errors import InputError

MAX_LINE_BYTES = 64 * 2**20

_Model = TypeVar("_Model", bound=BaseModel)


def read_lines(file: Path, model: type[_Model]) -> dict[int, _Model]:
    """Each line that is not blank, by its number. All are checked first, so that a mistake shows at once."""
    found: dict[int, _Model] = {}
    number = 0
    try:
        with file.open("rb") as stream:
            while line := stream.readline(MAX_LINE_BYTES + 1):
                number += 1
                if len(line) > MAX_LINE_BYTES:
                    raise InputError(f"{file}, line {number}: longer than {MAX_LINE_BYTES // 2**20} MiB")
                if text := line.removeprefix(BOM_UTF8).strip():
                    found[number] = model.model_validate_json(text)
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    except ValidationError as error:
        raise InputError(f"{file}, line {number}: {_first_problem(error)}") from None
    return found


def _first_problem(error: ValidationError) -> str:
    problem = error.errors()[0]
    if problem["type"] == "json_invalid":
        return "not valid JSON; each line should hold one whole object, in UTF-8"
    field = "".join(f"[{part}]" if isinstance(part, int) else part for part in problem["loc"])
    reason = problem["msg"].removeprefix("Value error, ")
    return f"{field}: {reason}" if field else reason
