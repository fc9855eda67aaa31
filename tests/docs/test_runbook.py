"""The manual keeps up with the code."""

import re
from pathlib import Path

from asrsd._core.model.alarms import HOLDS, AlarmCode
from asrsd._daemon.control.orders import OPS
from asrsd_sim._faults import Fault

DOCS = Path(__file__).parents[2] / "docs"


def rows(page, heading):
    """The names in the first column of the tables whose heading begins so."""
    sections = [part for part in (DOCS / page).read_text().split("\n## ") if part.startswith(heading)]
    cells = re.findall(r"^\| (`[^|]+`) \|", "".join(sections).split("\n### ")[0], re.MULTILINE)
    return sorted(name for cell in cells for name in re.findall(r"`(\w[\w-]*)`", cell))


def test_the_runbook_has_each_alarm_once():
    assert rows("runbook.md", "Alarms") == sorted(AlarmCode)
    assert rows("runbook.md", "Alarms that hold") == sorted(HOLDS)


def test_each_order_that_changes_something_is_described():
    reference = (DOCS / "reference/messages.md").read_text()
    described = set(re.findall(r"^### op (\w+)\n\n[A-Z]", reference, re.MULTILINE))
    assert {name for name, op in OPS.items() if op.changes} | {"reconcile"} <= described


def test_each_fault_that_can_be_injected_is_described():
    assert rows("fault-simulation.md", "Rehearsing") == sorted(Fault)
