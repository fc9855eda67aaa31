"""Upgrades in mid-work: python -m tests.release.upgrades RELEASE [SEEDS [FIRST_SEED]]

RELEASE is a checkout of an old release with its own .venv. For each seed, that release runs a site of many
unlike aisles under random work, and is killed. This version then opens the journal. It must have lost no
load, request, hold or block, end every request once, and end with books that equal the rack. The seed decides
the site and the work, but not the timing. A seed that fails keeps its folder.
"""

import contextlib
import shutil
import signal
import sys
import tempfile
import tomllib
import traceback
from collections import Counter
from pathlib import Path
from random import Random

from asrsd._journal.verify import verify
from tests.release.plant import UNKNOWN, Plant
from tests.support.live import ASRSD, FINAL, LiveSite

AISLES, COLUMNS, LEVELS, ROUNDS = 12, 4, 2, 40
_SITE = """site = "test"
[mqtt]
port = 1883
[console]
enabled = false
[policy]
storage = "{storage}"
routing = "{routing}"
deadline_s = 60.0
{staging}
[mixed_loading]
enabled = {mixed}
handling_s = 0.2
[timeouts]
crane_silent_s = 600
command_alarm_s = 600
command_repeat_s = 0.5
"""
_AISLE = """[[aisles]]
names = ["{name}"]
columns = {columns}
levels = {levels}
column_width_m = 1.0
level_height_m = 2.0
crane = {{ speed_x_m_s = 1.0, speed_y_m_s = 1.0, dwell = "{dwell}" }}
"""
_ONE_STATION = 'stations = [{ name = "IN", column = 0, role = "both" }]\n'
_TWO_STATIONS = """stations = [
  {{ name = "IN", column = 0, role = "input", scanner = {scanner} }},
  {{ name = "OUT", column = 5, role = "output" }},
]
"""
_FAIR_FAILURES = ("no_stock", "no_slot", "slot_taken", "load_missing")
"""What the holds, blocks and surprises of the work can lead to."""


class Run:
    def __init__(self, live, seed, is_0_1):
        self.live, self.chance, self.is_0_1 = live, Random(seed), is_0_1
        self.mixed, self.deep, self.scanners = self.chance.random() < 0.3, set(), set()
        self.names = [f"A{number}" for number in range(1, AISLES + 1)]
        live.path.write_text(self._site())
        self.plant = Plant(live)
        self.plant.merging_at = {f"{name}-IN" for name in self.names if self.mixed}
        self.peer, self.floor, self.sent = self.plant.peer, self.plant.floor, 0

    def _site(self):
        choose = self.chance.choice
        text = _SITE.format(
            storage=choose(["mix-dedicated"] if self.mixed else ["dos-gbh", "closest-open", "random"]),
            routing=choose(["milp", "fcfs", "total-travel"]),
            staging="" if self.is_0_1 else f'staging = "{choose(["off", "full"])}"',
            mixed=str(self.mixed).lower(),
        )
        for name in self.names:
            text += _AISLE.format(name=name, columns=COLUMNS, levels=LEVELS, dwell=choose(["stay", "input"]))
            if not self.is_0_1 and choose([True, False]):
                self.deep.add(name)
                text += "depth = 2\n"
            if not self.mixed and choose([True, False]):
                self.scanners.add(name)
            scanner = str(name in self.scanners).lower()
            text += _ONE_STATION if self.mixed else _TWO_STATIONS.format(scanner=scanner)
        return text

    # Under the release

    def work(self):
        self.plant.await_cranes()
        acts = {self._store: 12, self._retrieve: 5, self._move: 1, self._block: 0.5, self._surprise: 0.5}
        acts |= {} if self.is_0_1 else {self._hold: 1, self._group: 0.5}
        for _ in range(self.chance.randint(ROUNDS // 4, ROUNDS)):
            for act in self.chance.choices(list(acts), list(acts.values()), k=AISLES // 2):
                act(self.chance.choice(self.names))
            self._let_cranes_move()

    def _let_cranes_move(self):
        self.plant.steps_left = {name: self.chance.choice([0, 1, 1, 2]) for name in self.names}
        rounds = iter([False, False, True])
        self.plant.until(lambda: next(rounds))

    def _send(self, type, **fields):
        self.sent += 1
        event = self.peer.request(("accepted", *FINAL), id=f"r{self.sent}", type=type, **fields)
        return event["status"] == "accepted"

    def _any_slot(self, aisle):
        choose = self.chance.choice
        return f"{aisle}-{choose('LR')}-{choose(range(COLUMNS)) + 1:03}-{choose(range(LEVELS)) + 1:02}"

    def _any_load(self, aisle):
        loads = [load for slot, load in self.floor["rack"].items() if slot.startswith(f"{aisle}-")]
        return self.chance.choice(loads or ["none"])

    def _store(self, aisle):
        choose, load = self.chance.choice, f"P{self.sent}"
        goods = {"sku": choose("ABC")} | ({"fill": choose([0.3, 0.5, 1.0])} if self.mixed else {})
        goods |= {} if self.is_0_1 else {"lot": choose("XYZ"), "hold": choose([None] * 9 + ["the lab"])}
        if self._send("store", load=load, station=f"{aisle}-IN", **goods):
            self.floor["stations"].setdefault(f"{aisle}-IN", []).append(load)
            if aisle in self.scanners:
                self.plant.scan(load, f"{aisle}-IN")

    def _retrieve(self, aisle):
        wanted = self.chance.choice([{"load": self._any_load(aisle)}, {"sku": self.chance.choice("ABC")}])
        self._send("retrieve", priority=self.chance.choice([0, 0, 3]), **wanted)

    def _move(self, aisle):
        self._send("move", load=self._any_load(aisle), slot=self._any_slot(aisle))

    def _block(self, aisle):
        slot = self._any_slot(aisle)
        self.peer.ask("block", slots=[self.chance.choice([slot, slot[:-2] + "*"])], reason="a repair")

    def _surprise(self, aisle):
        """At most one in an aisle, and none in a lane, so that no work has to wait for an operator."""
        rack = self.floor["rack"]
        if aisle not in self.deep and not any(s.startswith(f"{aisle}-") for s in rack if rack[s] == UNKNOWN):
            rack.setdefault(self._any_slot(aisle), UNKNOWN)

    def _hold(self, aisle):
        scope = self.chance.choice([{"load": self._any_load(aisle)}, {"sku": "A", "lot": "X"}])
        op, reason = self.chance.choice([("hold", {"reason": "a recall"})] * 2 + [("release", {})])
        self.peer.order(op, **scope, **reason)

    def _group(self, _):
        name = f"truck-{self.sent}"
        for position in self.chance.sample(range(1, 5), 4):
            self._send("retrieve", sku=self.chance.choice("BC"), group=name, position=position)

    # The upgrade

    def cut(self):
        """Gives what was in flight. The cranes go on for a little while without a daemon."""
        self.plant.steps_left = dict.fromkeys(self.names, 0)
        self.before = {op: self.plant.listed(op) for op in ("inventory", "requests", "blocked")}
        self.live.kill_daemon(self.chance.choice([signal.SIGKILL, signal.SIGTERM]))
        self._let_cranes_move()
        if self.chance.random() < 0.5:
            self.plant.reboot(self.chance.choice(self.names))
        return Counter(
            requests=len(self.before["requests"]),
            forks=sum(item["where"] == "fork" for item in self.before["inventory"]),
            holds=sum("hold" in item for item in self.before["inventory"]),
            blocks=len(self.before["blocked"]),
        )

    def check_that_nothing_is_lost(self):
        """The broker may have kept a crane's last report, so work may have ended since."""
        loads = {item["load"]: item for item in self.plant.listed("inventory")}
        still_open = {item["request"] for item in self.plant.listed("requests")}
        blocked, ends = {item["slot"] for item in self.plant.listed("blocked")}, self._ends()
        left = {
            end["load"]
            for (end, *_) in ends.values()
            if (end["type"], end["status"]) in (("retrieve", "completed"), ("store", "failed"))
        }
        for then in self.before["inventory"]:
            assert then["load"] in loads or then["load"] in left, f"{then} is lost"
            if "hold" in then and then["load"] in loads:
                # The text may name a standing hold too.
                assert then["hold"] in loads[then["load"]].get("hold", ""), f"{then} has lost its hold"
        for then in self.before["requests"]:
            assert then["request"] in still_open | ends.keys(), f"{then} is lost"
        assert {then["slot"] for then in self.before["blocked"]} <= blocked, "a block is lost"

    def finish(self):
        plant = self.plant
        plant.steps_left = {}
        plant.await_cranes()
        plant.until(plant.is_at_rest)
        plant.look_into_doubts()
        for name in self.deep:  # A blocked front slot keeps the load behind it waiting.
            self.peer.order("unblock", slots=[f"{name}-*"])
        plant.until(self._is_done, "the open requests")
        self.peer.ask("pause")  # Or staging could go on.
        plant.until(lambda: not any(crane["command"] for crane in plant.cranes().values()), "rest")
        plant.check_the_books()

        ends, held = self._ends(), {item["load"] for item in self.before["inventory"] if "hold" in item}
        for then in self.before["requests"]:
            (end,) = ends[then["request"]]
            assert end["status"] == "completed" or end["error"]["code"] in _FAIR_FAILURES, end
            assert end["load"] not in held or end["load"] == then["load"], f"{end} took a held load"
        assert self.live.kill_daemon(signal.SIGTERM) == 0
        assert verify(self.live.folder / "state/journal.sqlite3").difference is None

    def _is_done(self):
        return not self.plant.listed("requests") and all(i["slot"] for i in self.plant.listed("inventory"))

    def _ends(self):
        ends, since = {}, 0
        while since is not None:
            page = self.peer.ask("events", since=since)
            for event in page["items"]:
                if event["status"] in FINAL:
                    ends.setdefault(event["request"], []).append(event)
            since = page["next"]
        return ends


def upgrade(release, seed, folder):
    version = tomllib.loads((release / "pyproject.toml").read_text())["project"]["version"]
    with contextlib.closing(LiveSite(folder)) as live:
        run = Run(live, seed, version == "0.1.0")
        live.program = [release / ".venv/bin/python", "-m", "asrsd"]
        live.run(cwd=folder)  # Or it could find the present source.
        run.work()
        in_flight = run.cut()
        shutil.copytree(live.folder / "state", live.folder / "state-at-the-cut")
        live.program = ASRSD
        live.run()
        run.check_that_nothing_is_lost()
        run.finish()
    return in_flight


def main(release, seeds=20, first=1):
    in_flight, failed = Counter(), []
    for seed in range(int(first), int(first) + int(seeds)):
        folder = tempfile.mkdtemp(prefix=f"asrsd-upgrade-{seed}-")
        try:
            in_flight += upgrade(Path(release).absolute(), seed, folder)
        except (AssertionError, TimeoutError):
            failed.append(seed)
            print(f"seed {seed} failed, in {folder}\n{traceback.format_exc(limit=-3)}", flush=True)
        else:
            shutil.rmtree(folder)
            print(f"seed {seed} passed", flush=True)
    print(f"{len(failed)} of {seeds} failed. The others were cut with {dict(in_flight)}.")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if 2 <= len(sys.argv) <= 4 else __doc__)
