"""How the active daemon judges the others by their reports, and its alarms about them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pydantic import BaseModel

from asrsd._core.controller.inputs import ClearAlarm, Notice
from asrsd._core.model.alarms import AlarmCode
from asrsd._daemon.standby.fit import Fingerprint, differences
from asrsd._journal.engine import Engine

_KEPT = (AlarmCode.STANDBY_ABSENT, AlarmCode.STANDBY_BEHIND, AlarmCode.STANDBY_UNFIT, AlarmCode.RUNNING_ALONE)
_DIFFERENCES_NAMED = 8

Wanted = dict[tuple[AlarmCode, str], str]
"""The message of each alarm that should stand, by its code and subject."""


class DaemonReport(BaseModel):
    """What a daemon keeps saying of itself in the database. Other versions read it too."""

    name: str
    version: str = ""
    active: bool = False
    number: int = 0
    """The last batch that its journal has."""
    has_broker: bool = False
    brings_stock: bool = False
    """Whether it came with a journal of its own, or with an opening stock."""
    is_loading: bool = False
    is_warm: bool = False
    obstacle: str | None = None
    faults: list[str] = []
    """What would not keep it from taking over, but from working as it should."""
    rack: str = ""
    fingerprint: Fingerprint = {}


@dataclass(frozen=True)
class Standby:
    id: str
    report: DaemonReport
    is_behind: bool
    has_other_rack: bool
    differences: list[str]

    @classmethod
    def judged(cls, id: str, theirs: DaemonReport, ours: DaemonReport, due: int) -> "Standby":
        """`due` is a batch that it should have by now."""
        found = differences(ours.fingerprint, theirs.fingerprint)
        return cls(id, theirs, theirs.is_loading or theirs.number < due, theirs.rack != ours.rack, found)

    @property
    def inability(self) -> str | None:
        """Why it cannot take over now, even if it is forced to."""
        report = self.report
        if report.obstacle or self.is_behind:
            return report.obstacle or "it has fallen behind the log"
        return None if report.has_broker else "it is not connected to the broker"

    @property
    def doubts(self) -> list[str]:
        """Why it should take over only if it is forced to."""
        other = "its site file has other equipment, so it will not take over by itself"
        return [other] * self.has_other_rack + self.report.faults

    @property
    def state(self) -> str:
        if self.is_behind and (self.report.is_loading or not self.report.obstacle):
            return "behind"
        if self.inability or self.doubts or self.differences:
            return "unfit"
        return "ready" if self.report.is_warm else "starting"

    @property
    def why(self) -> str | None:
        more = len(self.differences) - _DIFFERENCES_NAMED
        named = ", ".join(self.differences[:_DIFFERENCES_NAMED]) + f" and {more} more" * (more > 0)
        reasons = [self.inability, *self.doubts, named and f"it differs in {named}"]
        return "; ".join(filter(None, reasons)) or None


def best_of(standbys: Sequence[Standby]) -> Standby | None:
    able = [each for each in standbys if not (each.inability or each.has_other_rack)]
    return min(
        able, key=lambda each: (each.state != "ready", len(each.doubts), -each.report.number), default=None
    )


def alarms_about(standbys: Sequence[Standby], own_name: str) -> Wanted:
    if not standbys:
        return {(AlarmCode.STANDBY_ABSENT, "standby"): f"no daemon stands by for {own_name}"}
    wanted: Wanted = {}
    names = [own_name, *(each.report.name for each in standbys)]
    for each in standbys:
        name = each.report.name
        if each.state == "behind":
            # Its progress is left out, or each step of it would raise the alarm again.
            doing = "is loading a snapshot" if each.report.is_loading else "has fallen behind the log"
            wanted[AlarmCode.STANDBY_BEHIND, name] = f"the standby {name} {doing}"
        elif each.state == "unfit":
            wanted[AlarmCode.STANDBY_UNFIT, name] = f"the standby {name} does not fit: {each.why}"
        elif names.count(name) > 1:
            wanted[AlarmCode.STANDBY_UNFIT, name] = f"two daemons are called {name}; set standby.name"
    return wanted


def keep_alarms(engine: Engine, wanted: Mapping[tuple[AlarmCode, str], str]) -> None:
    """Have just these stand, of the alarms about standbys."""
    standing = {
        (alarm.code, alarm.subject): alarm
        for alarm in engine.state.records.alarms.values()
        if alarm.code in _KEPT
    }
    for key, alarm in standing.items():
        if key not in wanted:
            engine.feed(ClearAlarm(alarm.id))
    for key, message in wanted.items():
        if key not in standing or standing[key].message != message[:400]:
            engine.feed(Notice(*key, message[:400]))
