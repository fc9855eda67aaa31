"""A made-up store and retrievals, which a policy must answer legally before it takes over.

Messages and the manual call this the policy's trial.
"""

import time
from collections.abc import Callable
from functools import partial

from asrsd._core.model.advice import Change, ChangeKind, CycleQuestion, EntryQuestion, Job, News
from asrsd._core.model.request import Load
from asrsd._core.model.site import grading
from asrsd._policy_host import asking
from asrsd.plugin import Offer, Rack, RoutingPolicy, StoragePolicy, View

_TEST_LOAD = "asrsd trial"
_THINK_S = 0.05


def smoke_test(
    policy: StoragePolicy | RoutingPolicy, label: str, plan_s: float
) -> list[Callable[[], object]]:
    """Its steps, each of which raises what the policy raises. Throw the policy away afterwards."""
    view = policy.view
    rack = max(view.racks.values(), key=lambda rack: (bool(rack.free_count), len(rack.slot_of)))
    load = Load(_TEST_LOAD, sku=next((load.sku for load in view.loads.values()), None), accepted_at=view.now)
    station, aisle = rack.aisle.inputs[0], rack.aisle
    stores = [Job(load.id, "store", load, station, None, 1, view.now)] if rack.free_count else []
    retrievals = _retrievals(rack, view)
    kinds = {"store": ChangeKind.ACCEPTED, "retrieve": ChangeKind.REQUESTED}
    changes = [
        Change(kinds[job.kind], view.now, job.load, aisle.name, job.slot, job.station)
        for job in stores + retrievals
    ]
    conveyors = [[(job, (1 << len(grading(aisle)[0])) - 1)] for job in stores]
    question = CycleQuestion(0, view.now, aisle.name, station, conveyors, retrievals, None, False)
    question.forks = range(1, aisle.crane.forks + 1)

    steps: list[Callable[[], object]] = [partial(asking.hear, view, [policy], News(changes))]
    if isinstance(policy, StoragePolicy) and stores:
        stations = [each.aisle.inputs[0] for each in view.racks.values() if each.free_count]
        steps.insert(0, partial(asking.entry, policy, label, EntryQuestion(view.now, load, stations, [])))
        steps.append(partial(asking.price, policy, question, 1))
    elif isinstance(policy, RoutingPolicy) and changes:
        free = rack.free.nonzero()[0]
        priced = asking.Priced(
            {job.id: Offer.cheapest(free, aisle.travel_from(station, free)) for job in stores}
        )
        answer = asking.unrouted(question, None, priced)
        steps.append(partial(asking.route, policy, label, question, priced, answer, min(_THINK_S, plan_s)))
    return [*steps, partial(_plan, policy, plan_s)]


def _retrievals(rack: Rack, view: View) -> list[Job]:
    stored = [(view.loads[id], slot) for id, slot in rack.slot_of.items() if id not in rack.requested][:3]
    return [
        Job(load.id, "retrieve", load, rack.aisle.outputs[0], slot, 2 + n, view.now)
        for n, (load, slot) in enumerate(stored)
    ]


def _plan(policy: StoragePolicy | RoutingPolicy, for_s: float) -> None:
    until = time.monotonic() + for_s
    for _ in asking.Background(policy).due() or ():
        if time.monotonic() > until:
            return
