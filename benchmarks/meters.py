"""What the live benchmarks measure: processes, cranes' waits, and the host."""

import contextlib
import os
from pathlib import Path


def cpu_s(pid):
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def written_bytes(pid):
    return int(Path(f"/proc/{pid}/io").read_text().split("write_bytes:")[1].split()[0])


def resident_mb(pid):
    return int(Path(f"/proc/{pid}/status").read_text().split("VmRSS:")[1].split()[0]) / 1024


class CraneWaits:
    """Seen from the broker: from a crane's state at rest to its next command, when work was waiting."""

    def __init__(self, backlog=False):
        """With a `backlog`, every crane has work waiting, so the events need not be followed."""
        self.topics = ["crane/#"] if backlog else ["event", "crane/#"]
        self.waits_ms, self._backlog, self._waiting, self._rested = [], backlog, {}, {}

    def hear(self, now, topic, fields):
        """`topic` is below the site's root."""
        crane = (topic + "/").split("/")[1]
        if topic == "event" and fields["status"] == "accepted":
            self._waiting[fields["request"]] = fields["station"].split("-")[0]
        elif topic == "event":
            self._waiting.pop(fields["request"], None)
        elif topic.endswith("command"):
            if (since := self._rested.pop((crane, fields["seq"] - 1), None)) is not None:
                self.waits_ms.append(1000 * (now - since))
        elif fields.get("busy") is False and fields["seq"]:
            has_work = self._backlog or crane in self._waiting.values()
            self._rested.setdefault((crane, fields["seq"]), now if has_work else None)


def _ticks():
    return [int(count) for count in Path("/proc/stat").read_text().split()[1:9]]


@contextlib.contextmanager
def reporting_steal():
    """Print the processor time that a virtual machine's host took away, which lengthens every wait."""
    before = _ticks()
    yield
    spent = [after - earlier for after, earlier in zip(_ticks(), before, strict=True)]
    print(f"The host took {spent[-1] / sum(spent):.1%} of the processors' time.")
