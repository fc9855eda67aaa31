"""Bytes to text: the one place that unpacks and decodes a person's file."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

import numpy as np

from asrsd._core.model.errors import InputError

MAX_BYTES = 2**31  # After unpacking. Ten million requests in JSON Lines are well under it.
MAX_WHOLE_BYTES = 2**28  # For what must be held in memory at once.
_BLOCK_BYTES = 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_UTF8_CHARACTER = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
# Western text has an accent here and there. Cyrillic, Greek and East Asian text has runs of high bytes,
# and Central European text has letters where cp1252 keeps rare signs or nothing.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{3}|[\x81\x83\x86-\x89\x8d\x8f\x90\x98\x9d]|[A-Za-z][\xb3\xb9\xbf][a-z]"
)


def read_text(path: Path) -> str:
    """The whole of a small file, with every kind of line end turned into a newline."""
    with open_bytes(path) as data:
        encoding = find_encoding(path, data, remedy="save it as UTF-8")
        return io.TextIOWrapper(io.BytesIO(read_whole(path, data)), encoding).read()


def read_whole(path: Path, data: IO[bytes]) -> bytes:
    content = data.read(MAX_WHOLE_BYTES + 1)
    if len(content) > MAX_WHOLE_BYTES:
        raise InputError(
            f"{path} is larger than the {MAX_WHOLE_BYTES >> 20} MiB that can be read in one piece"
        )
    return content


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """The file's content, unpacked if it is gzipped whatever its name, and seekable even from a pipe."""
    try:
        with open(path, "rb") as file:
            data = file if file.seekable() else io.BytesIO(read_whole(path, file))
            yield cast(IO[bytes], gzip.GzipFile(fileobj=data)) if peek(data, 2) == b"\x1f\x8b" else data
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is a damaged or incomplete gzip file: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


def peek(data: IO[bytes], size: int) -> bytes:
    start = data.read(size)
    data.seek(0)
    return start


def has_more_lines(path: Path, data: IO[bytes], most: int) -> bool:
    """Empty lines do not count. Without its zeros, UTF-16 has the same line ends as any other text."""
    lines, last = 0, b"\n"
    for block in _blocks(path, data):
        text = last + block.replace(b"\0", b"")
        codes = np.frombuffer(text, dtype=np.uint8)
        is_end = (codes == ord("\n")) | (codes == ord("\r"))
        lines, last = lines + int(np.count_nonzero(is_end[:-1] & ~is_end[1:])), text[-1:]
        if lines > most:
            data.seek(0)
            return True
    return False


def find_encoding(
    path: Path,
    data: IO[bytes],
    *,
    remedy: str,
    declared: str | None = None,
    note: Callable[[str], None] | None = None,
) -> str:
    """The encoding in which all of `data` decodes: its own mark, else the declared one, UTF-8 or cp1252."""
    known = _marked_encoding(peek(data, 64)) or declared
    line = _first_bad_line(path, data, known or "utf-8")
    if line is None:
        return known or "utf-8"
    if known:
        raise InputError(f"{path}, line {line}: the text is not valid {known.removesuffix('-sig')}; {remedy}")
    if any(_NOT_WESTERN.search(block) for block in _blocks(path, data)):
        raise InputError(f"{path}, line {line}: the text is in an encoding other than UTF-8; {remedy}")
    if any(_UTF8_CHARACTER.search(block) for block in _blocks(path, data)):
        raise InputError(f"{path}, line {line}: the text mixes UTF-8 with another encoding; {remedy}")
    if note:
        note(f"{path}: not UTF-8, so read as Western European (cp1252); if accents look wrong, {remedy}")
    return "cp1252"


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Database exports write UTF-16 without a mark. Every second byte of its Latin letters is zero.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 3 and min(even, odd) == 0:
        return "utf-16-be" if even else "utf-16-le"
    return None


def _first_bad_line(path: Path, data: IO[bytes], encoding: str) -> int | None:
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    try:
        for block in _blocks(path, data):
            line += decoder.decode(block).count("\n")
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        return line + error.object.count(b"\n", 0, error.start)
    except UnicodeError:  # UTF-16 that was declared but has no mark.
        return line
    finally:
        data.seek(0)
    return None


def _blocks(path: Path, data: IO[bytes]) -> Iterator[bytes]:
    data.seek(0)
    while block := data.read(_BLOCK_BYTES):
        if data.tell() > MAX_BYTES:
            raise InputError(f"{path} holds more than the limit of {MAX_BYTES >> 30} GiB; split it")
        yield block
    data.seek(0)
