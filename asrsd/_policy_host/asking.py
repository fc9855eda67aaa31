"""The controller's questions in the plugin API's terms, and the policies' answers checked against them."""

import math
import operator
from collections.abc import Generator, Iterator, Sequence
from typing import Any, Literal

import numpy as np

from asrsd._core.model.advice import (
    BatchPlan,
    CycleAnswer,
    CycleQuestion,
    EntryAnswer,
    EntryQuestion,
    Job,
    News,
    first_cycle,
)
from asrsd._core.model.site import Bools, of_grades
from asrsd._policy_host.tracebacks import plain
from asrsd.plugin import Idle, Leg, Offer, Plan, Relocation, RoutingPolicy, StoragePolicy, Store, View, Work
from asrsd.plugin._policy import Policy

OFFERS_EXPLAINED = 5
MAX_NOTE = 500
_ID = operator.attrgetter("id")

Priced = dict[str, Offer]
"""A storage policy's checked offers, by job."""
Consultation = Generator[tuple[Literal["storage", "routing"], tuple[Any, ...]], Any, CycleAnswer]
"""Yields a kind of policy, and the arguments for its `price` or `route`."""


class IllegalAnswer(Exception):
    """The answer was not among those that the question allowed."""


def hear(view: View, policies: Sequence[Policy], news: News) -> None:
    for aisle, slot, free in news.free:
        view._set_free(aisle, slot, free)
    for change in news.changes:
        view._apply(change)
        for policy in policies:
            policy.observe(change)


class Background:
    """Starts a policy's background planning when it is due."""

    def __init__(self, policy: Policy) -> None:
        self._policy, self._last = policy, -math.inf

    def due(self) -> Iterator[None] | None:
        every_s, now = self._policy.background_every_s, self._policy.view.now
        if every_s is None or abs(now - self._last) < every_s:
            return None
        self._last = now
        return self._policy.background()


def entry(policy: StoragePolicy, label: str, question: EntryQuestion) -> EntryAnswer:
    policy.view.now = question.now
    if question.partners:
        partner = policy.choose_partner(question.load, question.partners, not question.stations)
        if partner is not None and partner not in question.partners:
            raise IllegalAnswer(f"choose_partner gave {_short(partner)}, which was not among the partners")
        if partner is not None or not question.stations:
            return EntryAnswer(label, partner=partner.pallet if partner else None)
    station = policy.choose_station(question.load, question.stations)
    if id(station) not in map(id, question.stations) and station not in question.stations:
        raise IllegalAnswer(f"choose_station gave {_short(station)}, which was not among the stations")
    return EntryAnswer(label, station.name)


def advise_cycle(question: CycleQuestion, storage: str | None, stores_ahead: int) -> Consultation:
    """Have the storage policy price the stores, and then the routing policy choose the cycle.

    It yields each call and is sent the result, or None if the policy failed. So replay can make the
    calls in place, and the daemon can send them to its workers. `storage` is that policy's label.
    """
    for_storage = bool(question.conveyors) or question.purpose == "staging"
    priced = (yield "storage", (question, stores_ahead)) if for_storage else Priced()
    if priced is None:
        return CycleAnswer(question.crane, question.number)
    answer = unrouted(question, storage if for_storage else None, priced)
    if question.purpose != "cycle":
        return answer
    return (yield "routing", (question, priced, answer)) or answer


def price(policy: StoragePolicy, question: CycleQuestion, stores_ahead: int) -> Priced:
    policy.view.now = question.now
    if question.purpose == "staging":
        return _staging(policy, question)
    rack, priced = policy.view.racks[question.crane], Priced()
    jobs, stores, legal = [], [], []
    for conveyor in question.conveyors:
        for position, (job, grades) in enumerate(conveyor[:stores_ahead]):
            if job.slot is not None:
                priced[job.id] = Offer(np.array([job.slot]), np.zeros(1), "its own slot was kept for it")
                continue
            jobs.append(job)
            legal.append(of_grades(rack.aisle, grades, rack.free))
            slots = legal[-1].nonzero()[0]
            stores.append(Store(job.load, rack.aisle, job.station, slots, position, question.origin))
    offers = policy.offers(stores) if stores else []
    if len(offers) != len(jobs):
        raise IllegalAnswer(f"offers gave {len(offers)} offers for {len(jobs)} loads")
    for job, free, offer in zip(jobs, legal, offers, strict=True):
        checked = priced[job.id] = _checked_offer(job, offer, free)
        if question.origin is not None:
            # No routing policy weighs this trip, and the crane comes back for the load behind.
            trips_s = 2 * rack.aisle.travel_from(rack.aisle.slots[question.origin], checked.slots)
            priced[job.id] = Offer.cheapest(checked.slots, checked.prices + trips_s, note=checked.note)
    return priced


def _staging(policy: StoragePolicy, question: CycleQuestion) -> Priced:
    """The move that the policy proposes, if any, as an offer of one slot to its load."""
    view = policy.view
    rack = view.racks[question.crane]
    front_of = rack.aisle.front_of

    def movable(load: str) -> bool:
        slot = rack.slot_of.get(load)
        in_reach = slot is not None and int(front_of[slot]) not in rack.load_in
        return in_reach and load not in rack.requested and load not in question.fixed

    free = rack.free.nonzero()[0]
    move = policy.stage(Idle(rack.aisle, question.at, view.staging, free, movable)) if len(free) else None
    if move is None:
        return {}
    if not isinstance(move, Relocation):
        raise IllegalAnswer(f"stage gave {_short(move)}, not a Relocation or None")
    if not movable(move.load):
        raise IllegalAnswer(f"stage would move {_short(move.load)}, which was not movable")
    slot = operator.index(move.slot)
    if not (0 <= slot < len(rack.free) and rack.free[slot]):
        raise IllegalAnswer(f"stage would move {move.load} to slot {slot}, which was not free")
    return {move.load: Offer(np.array([slot]), np.zeros(1), plain(move.note, MAX_NOTE))}


def _checked_offer(job: Job, offer: Offer, free: Bools) -> Offer:
    if not isinstance(offer, Offer):
        raise IllegalAnswer(f"offer gave {_short(offer)}, not an Offer")
    slots, prices, note = (
        np.asarray(offer.slots),
        np.asarray(offer.prices, dtype=float),
        plain(offer.note, MAX_NOTE),
    )
    if slots.ndim != 1 or not len(slots) or slots.dtype.kind not in "iu" or prices.shape != slots.shape:
        raise IllegalAnswer(
            f"the offer for {job.id} should have one or more integer slots, and a price for each"
        )
    if not math.isfinite(np.add.reduce(prices)):
        raise IllegalAnswer(f"the offer for {job.id} has a price that is not a finite number")
    # On a short array, these are several times quicker than `min`, `max` and `all`.
    in_rack = slots[slots.argmin()] >= 0 and slots[slots.argmax()] < len(free)
    if not in_rack or np.count_nonzero(free[slots]) < len(slots):
        wrong = slots[~np.isin(slots, free.nonzero()[0])][0]
        raise IllegalAnswer(f"the offer for {job.id} has slot {wrong}, which was not free for it")
    return Offer(slots, prices, note)


def unrouted(question: CycleQuestion, storage: str | None, priced: Priced) -> CycleAnswer:
    """The answer as far as the storage policy has given it."""
    answer = CycleAnswer(question.crane, question.number, storage)
    for load, move in priced.items() if question.purpose == "staging" else ():
        answer.jobs, answer.notes["staging"] = ((load, int(move.slots[0])),), move.note
    for conveyor in question.conveyors:
        pallet = conveyor[0][0].id
        if offer := priced.get(pallet):
            slots, prices = offer.slots[:OFFERS_EXPLAINED].tolist(), offer.prices[:OFFERS_EXPLAINED].tolist()
            answer.offers[pallet] = list(zip(slots, prices, strict=True))
            if offer.note:
                answer.notes[f"storage {pallet}"] = offer.note
    return answer


def route(
    policy: RoutingPolicy,
    label: str,
    question: CycleQuestion,
    priced: Priced,
    answer: CycleAnswer,
    time_left_s: float | None = None,
) -> CycleAnswer:
    """Complete the answer with the first cycle of the routing policy's plan."""
    policy.view.now = question.now
    aisle = policy.view.racks[question.crane].aisle
    conveyors, stores = [], []
    for conveyor in question.conveyors:
        conveyors.append([job for job, _ in conveyor if job.id in priced])
        stores.append(conveyors[-1][0])
    retrievals = list(question.retrievals)
    at, must = question.at, question.must
    plan = policy.plan(
        Work(aisle, at, list(stores), retrievals, must, conveyors, priced, time_left_s, question.early)
    )
    legs = plan.legs[:2] if isinstance(plan, Plan) and plan.legs else ()
    if not legs or not isinstance(legs[0], Leg) or not isinstance(legs[-1], Leg):
        raise IllegalAnswer(f"plan gave {_short(plan)}, not a Plan with at least one Leg")
    legs = legs[: first_cycle([leg.job.kind for leg in legs]) or 1]
    if question.must and all(leg.job.kind != question.must for leg in legs):
        raise IllegalAnswer(f"the first cycle had to include a job of kind {question.must}")
    if plan.end is not None and plan.end not in aisle.stations:
        raise IllegalAnswer(f"the plan ends at {_short(plan.end)}, which is no station of {aisle.name}")
    answer.jobs = tuple([_checked_leg(leg, stores, question.retrievals, priced, answer) for leg in legs])
    answer.routing, answer.end = label, plan.end.name if plan.end else None
    answer.gap = float(plan.gap) if plan.gap is not None and math.isfinite(plan.gap) else None
    if plan.cost_s is not None and math.isfinite(plan.cost_s + plan.bound_s):
        answer.batch = BatchPlan(len(plan.legs), float(plan.cost_s), float(plan.bound_s))
    answer.ask_again = bool(plan.ask_again)
    if plan.note:
        answer.notes["routing"] = plain(plan.note, MAX_NOTE)
    return answer


def _checked_leg(
    leg: Leg, stores: list[Job], retrievals: list[Job], priced: Priced, answer: CycleAnswer
) -> tuple[str, int | None]:
    pallet = leg.job.id
    if pallet not in map(_ID, stores if leg.job.kind == "store" else retrievals):
        raise IllegalAnswer(f"{_short(pallet)} was not among the jobs that could go next")
    if leg.job.kind != "store":
        return pallet, None
    offer = priced[pallet]
    if leg.slot is None:
        return pallet, int(offer.slots[0])
    slot, offered = operator.index(leg.slot), offer.slots.tolist()
    if slot not in offered:
        raise IllegalAnswer(f"slot {slot} was not offered for {pallet}")
    if (rank := offered.index(slot)) >= OFFERS_EXPLAINED:
        answer.offers[pallet].append((slot, float(offer.prices[rank])))
    return pallet, slot


def _short(value: object) -> str:
    return repr(value)[:100]
