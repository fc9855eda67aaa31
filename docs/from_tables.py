"""Fills the marked parts of pages from the tables in the code."""

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from asrsd._core.controller.state.orders import ORDER_STAGES, Turn
from asrsd._core.controller.state.transitions import CRANE_PHASES, PALLET_MOVES, Cause
from asrsd._core.model.alarms import CONDITIONS, HOLDS, AlarmCode
from asrsd._replay.tally import Result
from asrsd_sim._faults import Fault
from docs.api_members import attribute_docs

DOCS = Path(__file__).parent
_SELF_ENDING = (
    *CONDITIONS,
    AlarmCode.POSITION_MISSING,
    AlarmCode.DISK_FULL,
    AlarmCode.DATABASE_AWAY,
    AlarmCode.STANDBY_ABSENT,
    AlarmCode.STANDBY_BEHIND,
    AlarmCode.STANDBY_UNFIT,
    AlarmCode.RUNNING_ALONE,
)


def diagram(edges: Iterable[tuple[str, str, str]]) -> str:
    labels = defaultdict(list)
    for before, after, label in edges:
        labels[before, after].append(label)
    lines = [f"  {before} --> {after}: {', '.join(why)}" for (before, after), why in sorted(labels.items())]
    return "\n".join(["```mermaid", "stateDiagram-v2", "  direction LR", *lines, "```"])


def pallet_diagram() -> str:
    return diagram(
        (before, after, cause)
        for cause, moves in PALLET_MOVES.items()
        if cause not in (Cause.OPERATOR, Cause.REGROUP)
        for before, afters in moves.items()
        for after in afters
    )


def order_diagram() -> str:
    return diagram(
        (before, after, turn.replace("_", " "))
        for turn, stages in ORDER_STAGES.items()
        for before, after in stages.items()
        if before is not after and (turn not in (Turn.END, Turn.STOP, Turn.SET_DOWN) or before == "sent")
    )


def crane_diagram() -> str:
    return diagram(
        (before, after, trigger.name.lower().replace("_", " "))
        for trigger, phases in CRANE_PHASES.items()
        for before, after in phases.items()
        if before is not after
    )


def alarm_table(codes: Iterable[AlarmCode]) -> str:
    def remedy(code: AlarmCode) -> str:
        text = code.remedy.replace("{}", "SUBJECT")
        return re.sub(r"asrsd (ctl policy set|plugin test|ctl \w+)( [A-Z]+\b| gone)*", r"`\g<0>`", text)

    rows = [f"| `{code}` | {code.cause} | {remedy(code)} |" for code in sorted(codes)]
    return "\n".join(["| Alarm | Cause | Remedy |", "|---|---|---|", *rows])


def meanings(heading: str, rows: Iterable[tuple[str, str]]) -> str:
    return "\n".join(
        [f"| {heading} | Meaning |", "|---|---|", *(f"| `{name}` | {text} |" for name, text in rows)]
    )


def pages() -> dict[Path, str]:
    parts = {
        "pallet": pallet_diagram(),
        "order": order_diagram(),
        "crane": crane_diagram(),
        "holds": alarm_table(HOLDS),
        "others": alarm_table(set(AlarmCode) - {*HOLDS, *_SELF_ENDING}),
        "conditions": alarm_table(_SELF_ENDING),
        "faults": meanings(
            "`--fault`", ((Fault[name], text) for name, text in attribute_docs(Fault).items())
        ),
        "results": meanings("Key", attribute_docs(Result).items()),
    }
    marked = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
    return {
        path: marked.sub(lambda found: f"{found[1]}{parts[found[2]]}\n{found[3]}", path.read_text("utf-8"))
        for path in (
            DOCS / f"{name}.md" for name in ("architecture", "runbook", "fault-simulation", "replay")
        )
    }
