"""A site with cranes that follow the released crane rules and share no code with asrsd."""

import gzip
import json
import shutil
import time
import tomllib
from pathlib import Path

from tests.support.live import FINAL, free_port, wait_for

FIXTURES = Path(__file__).with_name("fixtures")
RELEASES = sorted(folder.name for folder in FIXTURES.iterdir())
SCANNER = "A3-IN"
UNKNOWN = "a pallet that nobody recorded"
_AT_REST = {"seq": 0, "done": 0, "busy": False, "error": None}
_HEARTBEAT_S = 0.3


def unpack(name, target, release="0.1.0"):
    (packed,) = (FIXTURES / release).rglob(f"{name}.gz")
    target.parent.mkdir(exist_ok=True)
    target.write_bytes(gzip.decompress(packed.read_bytes()))
    return target


def saved(name, release):
    return json.loads((FIXTURES / release / f"{name}.json").read_text())


def install(release, folder):
    """The release's site file, and the files that it names."""
    shutil.copytree(FIXTURES / release / "site", folder, dirs_exist_ok=True)
    return folder / "site.toml"


class Plant:
    """Cranes move only within `until`. `floor` is plain data, so that it can be saved with the journal."""

    def __init__(self, live, floor=None):
        """The site file has the default ports, which are replaced."""
        self.live, self.console_port = live, free_port()
        text = live.path.read_text().replace("= 8080\n", f"= {self.console_port}\n")
        live.path.write_text(text.replace("= 1883\n", f"= {live.broker.port}\n"))
        names = [name for group in tomllib.loads(text)["aisles"] for name in group["names"]]
        state = {"boot": 1, "tick": 0, "mode": "automatic", "column": 0, "level": 1} | _AT_REST
        cranes = {name: {"state": dict(state), "steps": [], "fork": None} for name in names}
        self.floor = floor or {"cranes": cranes, "rack": {}, "stations": {}}
        self.steps_left, self.deaf = {}, set()
        """The cranes that stop after so many steps, and those that hear no command."""
        self.merging_at = {SCANNER}
        """Where people merge pallets, and put them back out of turn."""
        self._read, self._reported = 0, 0.0
        live.broker.start()
        self.peer = live.peer()

    @classmethod
    def as_released(cls, live, release="0.1.0"):
        install(release, live.folder)
        for packed in (FIXTURES / release / "state").iterdir():
            unpack(packed.stem, live.folder / "state" / packed.stem, release)
        return cls(live, saved("floor", release))

    def await_cranes(self):
        self.until(lambda: all(crane["online"] for crane in self.cranes().values()), "the cranes")

    def cranes(self):
        return self.peer.ask("status")["cranes"]

    def listed(self, op, **fields):
        """Every page."""
        page = self.peer.ask(op, **fields)
        return page["items"] + (self.listed(op, **fields | {"after": page["next"]}) if page["next"] else [])

    def is_at_rest(self):
        return not any(crane["state"]["busy"] for crane in self.floor["cranes"].values())

    def look_into_doubts(self):
        """As the alarms tell an operator: say where each load in doubt is, and release the crane.

        A pallet that still stands at its station, as recorded, needs only the release.
        """
        recorded = {item.get("pallet", item["load"]): item["place"] for item in self.listed("inventory")}
        for pallet in [pallet for crane in self.cranes().values() for pallet in crane["in_doubt"]]:
            if _is_called(UNKNOWN, pallet):
                assert any(UNKNOWN in waiting for waiting in self.floor["stations"].values())
            elif pallet not in self.floor["stations"].get(recorded.get(pallet), ()):
                self.peer.ask("locate", load=pallet, place=self.place_of(pallet))
        for name, crane in self.cranes().items():
            if crane["held"]:
                self.peer.ask("confirm", crane=name)

    def check_the_books(self):
        books = {item["slot"]: item.get("pallet", item["load"]) for item in self.listed("inventory")}
        assert books == {slot: pallet for slot, pallet in self.floor["rack"].items() if pallet != UNKNOWN}

    def until(self, condition, what="the condition"):
        return wait_for(lambda: self._work() or condition(), what)

    def end_of(self, request):
        def ends():
            return [event for event in self.peer.on("event", request=request) if event["status"] in FINAL]

        return self.until(ends, f"the end of {request}")[0]

    def send(self, type, load, **fields):
        """Gives the request's id, once it is accepted."""
        fields = {"id": f"{type}-{load}", "type": type, "load": load} | fields
        event = self.peer.request(("accepted", *FINAL), **fields)
        assert event["status"] == "accepted", event
        return event["request"]

    def store(self, load, aisle, **goods):
        self.floor["stations"].setdefault(f"{aisle}-IN", []).append(load)
        return self.send("store", load, station=f"{aisle}-IN", **goods)

    def scan(self, load, station=SCANNER):
        assert self.peer.request(type="arrive", load=load, station=station)["status"] == "completed"

    def place_of(self, pallet):
        places = [slot for slot, held in self.floor["rack"].items() if held == pallet]
        places += [name for name, crane in self.floor["cranes"].items() if crane["fork"] == pallet]
        return [*places, *(name for name, held in self.floor["stations"].items() if pallet in held)][0]

    def reboot(self, name):
        state = self.floor["cranes"][name]["state"]
        state |= _AT_REST | {"boot": state["boot"] + 1}

    def _work(self):
        messages = self.peer.messages[self._read :]
        self._read += len(messages)
        for topic, message in messages:
            if topic.endswith("/command"):
                self._receive(topic.split("/")[1], message)
        if beat := time.monotonic() > self._reported + _HEARTBEAT_S:
            self._reported = time.monotonic()
        for name, crane in self.floor["cranes"].items():
            if crane["state"]["busy"] and self.steps_left.get(name, 1):
                self._step(name, crane)
            elif beat:
                self._report(name)

    def _receive(self, name, command):
        crane = self.floor["cranes"][name]
        state = crane["state"]
        is_new = command["boot"] == state["boot"] and command["seq"] > state["seq"]
        if is_new and not state["busy"] and name not in self.deaf:
            crane["steps"] = command["steps"]
            state |= _AT_REST | {"seq": command["seq"], "busy": bool(command["steps"])}
            self._report(name)

    def _step(self, name, crane):
        state = crane["state"]
        step = crane["steps"][state["done"]]
        error = None if step["do"] == "move" else getattr(self, f"_{step['do']}")(crane, step)
        state |= {"error": error, "column": step["column"], "level": step["level"]}
        state["done"] += not error
        state["busy"] = not error and state["done"] < len(crane["steps"])
        if name in self.steps_left:
            self.steps_left[name] -= 1
        self._report(name)

    def _pick(self, crane, step):
        assert crane["fork"] is None, step
        if "side" in step:
            self._check_reach(step)
            crane["fork"] = self.floor["rack"].pop(step["at"], None)
        elif waiting := self.floor["stations"].get(step["at"]):
            crane["fork"] = waiting.pop(waiting.index(step["load"]) if step["at"] in self.merging_at else 0)
        assert crane["fork"] is None or _is_called(crane["fork"], step["load"]), (crane["fork"], step)
        return None if crane["fork"] else "slot_empty" if "side" in step else "station_empty"

    def _drop(self, crane, step):
        assert _is_called(crane["fork"], step["load"]), (crane["fork"], step)
        if self.floor["rack"].get(step["at"]) == UNKNOWN:
            return "slot_occupied"
        assert step["at"] not in self.floor["rack"], step
        if "side" in step:
            self._check_reach(step)
            self.floor["rack"][step["at"]] = crane["fork"]
        else:
            self.floor["stations"].setdefault(step["at"], []).append(crane["fork"])
        crane["fork"] = None
        return None

    def _check_reach(self, step):
        """A back slot has the name of its front slot, and then -2."""
        assert step.get("depth") != 2 or step["at"].removesuffix("-2") not in self.floor["rack"], step

    def _report(self, name):
        crane = self.floor["cranes"][name]
        crane["state"]["tick"] += 1
        self.peer.publish(f"crane/{name}/state", crane["state"] | {"loaded": crane["fork"] is not None})


def _is_called(pallet, name):
    """asrsd makes up a name for a pallet that no store names."""
    return name.startswith("unknown-") if pallet == UNKNOWN else pallet == name
