"""The text of a cell: tidied when it is read, and guarded against spreadsheets when it is written."""

import re
import unicodedata
from collections.abc import Sequence

PADDING = " \t\r\n\0\x1a\xa0\u2007\u200b\u202f\u3000\ufeff"
SEPARATORS = ",;\t|"
# How people, and spreadsheets in their languages, say that there is no hold. Such a reason is in quotes.
NO_HOLD_WORDS = re.compile(r'"*(false|falsch|faux|falso|onwaar|no?|nein|non|none|0|-)"*', re.IGNORECASE)
# In an amend, this clears any other field. A product or a lot of that name is in quotes too.
FALSE = re.compile(r'"*(false|falsch|faux|falso|onwaar)"*', re.IGNORECASE)
# How SAP and MySQL write a date that is not there.
NO_DATE = ("00000000", "00.00.0000", "00/00/0000", "0000-00-00", "0000-00-00 00:00:00")
_SPACES = str.maketrans("\xa0\u2007\u202f", "   ")
# The two ways to keep a spreadsheet from running or rounding a text: '=1+1 and ="007".
# Databases write NULL or \N for nothing, so a text that really is one of those is guarded too.
_RISKY = re.compile(r"'*(?:\s*[-=+@].*|NULL|\\N)", re.DOTALL)
_GUARDED = re.compile(rf"""'({_RISKY.pattern})|="([^"]*)"|NULL|\\N""", re.DOTALL)
# A spreadsheet that assumes another separator starts a new cell within ours, whatever the quotes.
_RISKY_WITHIN = re.compile(rf"""(?<=[{SEPARATORS}])(?='*[ "]*[-=+@])""")
_GUARDED_WITHIN = re.compile(rf"""(?<=[{SEPARATORS}])'(?='*[ "]*[-=+@])""")


def guard(text: str) -> str:
    """A text as a CSV cell that no spreadsheet runs as a formula. Reading takes the guard off again."""
    text = _RISKY_WITHIN.sub("'", text)
    return f"'{text}" if _RISKY.fullmatch(text) else text


def _unguard(cell: str) -> str:
    if match := _GUARDED.fullmatch(cell):
        cell = match[1] or match[2] or ""
    return _GUARDED_WITHIN.sub("", cell)


def tidy(column: Sequence[str], *, guarded: bool) -> Sequence[str]:
    """Cells without padding, with plain spaces, and with each accent in its one composed form."""
    joined = "".join(column)
    if not joined.isascii():
        column = [unicodedata.normalize("NFC", cell.strip(PADDING).translate(_SPACES)) for cell in column]
    elif " " in joined or not joined.isprintable():
        column = [cell.strip(PADDING) for cell in column]
    if guarded and any(sign in joined for sign in ("'", '="', "NULL", "\\N")):
        column = [_unguard(cell) for cell in column]
    return column


def is_filler(line: str) -> bool:
    """Blank, a comment, or the code fence of whatever the text was copied from."""
    return not (line := line.strip(PADDING)) or line.startswith(("//", "```"))
