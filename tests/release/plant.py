"""The fixtures' site, with cranes that follow the released crane rules and share no code with asrsd."""

import gzip
import json
import shutil
import time
from pathlib import Path

from tests.support.live import FINAL, free_port, wait_for

FIXTURES = Path(__file__).with_name("fixtures")
CRANES = ("A1", "A2", "A3", "A4", "A5")
SCANNER = "A3-IN"
_AT_REST = {"seq": 0, "done": 0, "busy": False, "error": None}
_HEARTBEAT_S = 0.3


def unpack(name, target):
    target.parent.mkdir(exist_ok=True)
    target.write_bytes(gzip.decompress((FIXTURES / f"{name}.gz").read_bytes()))
    return target


class Plant:
    """Cranes move only within `until`. `floor` is plain data, so that it can be saved with the journal."""

    def __init__(self, live, floor=None):
        self.live, self.console_port = live, free_port()
        text = (FIXTURES / "site.toml").read_text()
        text = text.replace("= 8080\n", f"= {self.console_port}\n")
        live.path.write_text(text.replace("= 1883\n", f"= {live.broker.port}\n"))
        shutil.copytree(FIXTURES / "plugins", live.folder / "plugins")
        state = {"boot": 1, "tick": 0, "mode": "automatic", "column": 0, "level": 1} | _AT_REST
        cranes = {name: {"state": dict(state), "steps": [], "fork": None} for name in CRANES}
        self.floor = floor or {"cranes": cranes, "rack": {}, "stations": {}}
        self.steps_left, self.deaf = {}, set()
        """The cranes that stop after so many steps, and those that hear no command."""
        self._read, self._reported = 0, 0.0
        live.broker.start()
        self.peer = live.peer()

    @classmethod
    def as_released(cls, live):
        unpack("journal.sqlite3", live.folder / "state/journal.sqlite3")
        return cls(live, json.loads((FIXTURES / "floor.json").read_text()))

    def until(self, condition, what="the condition"):
        return wait_for(lambda: self._work() or condition(), what)

    def end_of(self, request):
        def ends():
            return [event for event in self.peer.on("event", request=request) if event["status"] in FINAL]

        return self.until(ends, f"the end of {request}")[0]

    def send(self, type, load, **fields):
        """Gives the request's id, once it is accepted."""
        event = self.peer.request(("accepted", *FINAL), id=f"{type}-{load}", type=type, load=load, **fields)
        assert event["status"] == "accepted", event
        return event["request"]

    def store(self, load, aisle, **goods):
        self.floor["stations"].setdefault(f"{aisle}-IN", []).append(load)
        return self.send("store", load, station=f"{aisle}-IN", **goods)

    def scan(self, load):
        assert self.peer.request(type="arrive", load=load, station=SCANNER)["status"] == "completed"

    def slot_of(self, pallet):
        return next(slot for slot, held in self.floor["rack"].items() if held == pallet)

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
            crane["fork"] = self.floor["rack"].pop(step["at"], None)
        else:
            waiting = self.floor["stations"][step["at"]]
            # At the scanner, people merge pallets and put them back out of turn.
            crane["fork"] = waiting.pop(waiting.index(step["load"]) if step["at"] == SCANNER else 0)
        assert crane["fork"] in (None, step["load"]), (crane["fork"], step)
        return None if crane["fork"] else "slot_empty"

    def _drop(self, crane, step):
        assert crane["fork"] == step["load"] and step["at"] not in self.floor["rack"], step
        if "side" in step:
            self.floor["rack"][step["at"]] = crane["fork"]
        else:
            self.floor["stations"].setdefault(step["at"], []).append(crane["fork"])
        crane["fork"] = None

    def _report(self, name):
        crane = self.floor["cranes"][name]
        crane["state"]["tick"] += 1
        self.peer.publish(f"crane/{name}/state", crane["state"] | {"loaded": crane["fork"] is not None})
