"""Small replays for the storage policies: the real controller and simulated cranes."""

from pathlib import Path

from asrsd._core.model.request import Request
from asrsd._policy_host.loader import Choice, Folders, load
from asrsd._replay.replay import Replay
from asrsd._replay.tally import Observer
from tests.support.sites import config

HOUR = 3600.0
SITE = config(("A1", "A2"), columns=20, levels=1).layout


class Slots(Observer):
    def __init__(self):
        self.of = {}

    def ended(self, request, sent_s, event):
        if request.type == "store":
            self.of[request.load] = event.slot


def policy(kind, name):
    return load(Choice(kind, name), Folders(Path(), None))


def run(stream, storage="dos-gbh", *, site=SITE, routing="single", stock=(), **keywords):
    slots = Slots()
    policies = policy("storage", storage), policy("routing", routing)
    replay = Replay(site, stock, *policies, observers=[slots], **keywords)
    for time_s, request in sorted(stream, key=lambda item: item[0]):
        replay.send(time_s, request)
    result = replay.finish()
    assert (result.fallbacks, result.policy_fault, result.completed) == (0, None, len(stream))
    return result, {name: replay.site.slots[slot] for name, slot in slots.of.items()}, replay.policies.storage


def store(name, time_s, **fields):
    return time_s, Request(f"in {name}", "store", name, **fields)


def visit(name, time_s, stay_s, **fields):
    return [store(name, time_s, **fields), (time_s + stay_s, Request(f"out {name}", "retrieve", name))]
