"""A question for a routing policy, with no controller behind it."""

from pathlib import Path

import numpy as np

from asrsd._core.model.advice import Snapshot
from asrsd.plugin import Job, Load, Offer, Options, View, Work


def started(policy, aisle, free=None):
    """The policy, in an aisle in which these slots are free, or all."""
    marks = bytes(free is None or slot in free for slot in range(len(aisle.slots)))
    view = View([aisle], Snapshot(0.0, {aisle.name: marks}, [], []))
    instance = policy(view, Options(), np.random.default_rng(0), Path())
    instance.start(None)
    return instance


def question(aisle, stores, retrievals, at, must=None, time_left_s=None, ahead=False):
    """Stores are (station, {slot: price}) and retrievals (station, slot), oldest first."""

    def job(name, seq, kind, station, source=None):
        return Job(f"{name}{seq}", kind, Load(f"{name}{seq}"), station, source, seq, float(seq))

    conveyors, offers = {}, {}
    for seq, (station, prices) in enumerate(stores):
        conveyors.setdefault(station, []).append(job("s", seq, "store", station))
        offers[f"s{seq}"] = Offer(np.array(list(prices)), np.array(list(prices.values()), float))
    waiting = [job("r", seq, "retrieve", *retrieval) for seq, retrieval in enumerate(retrievals)]
    fronts = [conveyor[0] for conveyor in conveyors.values()]
    return Work(aisle, at, fronts, waiting, must, list(conveyors.values()), offers, time_left_s, ahead)
