"""A search for a class's name finds that class alone."""

import re
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[2]
RELEASED_TWICE = ["Store"]  # A class of the plugin API, and the title of a request's schema.


def test_each_class_has_a_name_of_its_own():
    files = [file for folder in ("asrsd", "plugins", "simulators") for file in (ROOT / folder).rglob("*.py")]
    names = Counter(
        name for file in files for name in re.findall(r"(?m)^class (\w+)", file.read_text("utf-8"))
    )
    assert [name for name, times in names.items() if times > 1] == RELEASED_TWICE
