"""Batches of stores and retrievals, and two judges of a route that share nothing with the solver."""

from functools import cache
from itertools import pairwise

import numpy as np

from asrsd_policies._solvers.routing.offline.batch import PaperBatch


def as_batch(case):
    retrievals, openings = (np.array(case[key], float).reshape(-1, 2) for key in ("retrievals", "openings"))
    entry, exit_ = np.array(case["input"], float), np.array(case["output"], float)
    return PaperBatch(entry, exit_, case["dwell"], case["stores"], retrievals, openings)


def random_case(seed, stores, retrievals, openings, output=(1, 0), dwell="input"):
    points = np.random.default_rng(seed).random((retrievals + openings, 2)).tolist()
    stations = {"input": [0, 0], "output": list(output), "dwell": dwell}
    return stations | {"stores": stores, "retrievals": points[:retrievals], "openings": points[retrievals:]}


def trip(*stops):
    return sum(max(abs(a[0] - b[0]), abs(a[1] - b[1])) for a, b in pairwise(stops))


def carry_out(case, route):
    """The route's travel. Fails on any step that a crane could not make, or any work left undone."""
    points, count = case["retrievals"] + case["openings"], len(case["retrievals"])
    wanted, empty = set(range(count)), set(range(count, len(points)))
    stops = [case[case["dwell"]]]
    for kind, slot in route:
        if kind == "store":
            empty.remove(slot)
            stops += [case["input"], points[slot]]
        else:
            wanted.remove(slot)
            empty.add(slot)
            stops += [points[slot], case["output"]]
    assert not wanted
    assert len(route) == count + case["stores"]
    return trip(*stops, stops[0])


def exhaustive(case):
    """The least travel, by trying every next step from every state of the crane and rack."""
    points, count = [tuple(p) for p in case["retrievals"] + case["openings"]], len(case["retrievals"])
    entry, exit_, home = tuple(case["input"]), tuple(case["output"]), tuple(case[case["dwell"]])

    @cache
    def rest(at, wanted, empty, stores):
        if not wanted and not stores:
            return trip(at, home)
        ways = [trip(at, points[j], exit_) + rest(exit_, wanted - {j}, empty | {j}, stores) for j in wanted]
        for i in empty if stores else ():
            ways.append(trip(at, entry, points[i]) + rest(points[i], wanted, empty - {i}, stores - 1))
        return min(ways)

    return rest(home, frozenset(range(count)), frozenset(range(count, len(points))), case["stores"])
