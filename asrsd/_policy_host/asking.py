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
from asrsd._core.model.forks import JOBS_A_FORK, reached_by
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
    if not question.refills or stores_ahead == 1:
        return _offers(policy, question, stores_ahead)
    # The slots that the tour could empty are priced as if they were free already.
    view, aisle = policy.view, question.at.aisle
    refills = [slot for slot in question.refills if not view.racks[aisle].free[slot]]
    try:
        for slot in refills:
            view._set_free(aisle, slot, True)
        priced = _offers(policy, question, stores_ahead)
    finally:
        for slot in refills:
            view._set_free(aisle, slot, False)
    fixed = {job.id for conveyor in question.conveyors for job, _ in conveyor if job.slot is not None}
    free = view.racks[aisle].free
    if lacking := [
        name for name, offer in priced.items() if name not in fixed and not free[offer.slots].any()
    ]:
        plain_offers = _offers(policy, question, stores_ahead)
        for name in lacking:
            if offer := plain_offers.get(name):
                refill = priced[name]
                slots, prices = np.r_[offer.slots, refill.slots], np.r_[offer.prices, refill.prices]
                priced[name] = Offer(slots, prices, offer.note)
        # A store that only an emptied slot could take is not shown, and nor are those behind it.
        priced = {name: offer for name, offer in priced.items() if name in plain_offers}
    return priced


def _offers(policy: StoragePolicy, question: CycleQuestion, stores_ahead: int) -> Priced:
    rack, priced = policy.view.racks[question.at.aisle], Priced()
    jobs, stores, legal, in_reach = [], [], [], rack.free
    if rack.aisle.crane.fork_columns:
        in_reach = in_reach & reached_by(rack.aisle, question.forks)
    for conveyor in question.conveyors:
        for position, (job, grades) in enumerate(conveyor[:stores_ahead]):
            if job.slot is not None:
                priced[job.id] = Offer(np.array([job.slot]), np.zeros(1), "its own slot was kept for it")
                continue
            allowed = of_grades(rack.aisle, grades, in_reach)
            slots = allowed.nonzero()[0]
            if position and not len(slots):
                break
            jobs.append(job)
            legal.append(allowed)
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
    rack = view.racks[question.at.aisle]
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
    """Complete the answer with the routing policy's tour, or the first cycle of its plan."""
    policy.view.now = question.now
    aisle = policy.view.racks[question.at.aisle].aisle
    conveyors, stores = [], []
    for conveyor in question.conveyors:
        conveyors.append([job for job, _ in conveyor if job.id in priced])
        stores.append(conveyors[-1][0])
    offers, refills = _without_refills(question, priced) if question.refills else (priced, {})
    asked = aisle, question.at, list(stores), list(question.retrievals), question.must, conveyors, offers
    work = Work(*asked, time_left_s, question.early, question.forks, question.at_fork, refills)
    plan = policy.plan(work)
    legs = plan.legs[:2] if isinstance(plan, Plan) and plan.legs else ()
    if not legs or not isinstance(legs[0], Leg) or not isinstance(legs[-1], Leg):
        raise IllegalAnswer(f"plan gave {_short(plan)}, not a Plan with at least one Leg")
    if plan.tour:
        legs = _checked_tour(plan.tour, question, offers, refills, aisle.reach, answer)
    else:
        legs = legs[: first_cycle([leg.job.kind for leg in legs]) or 1]
        answer.jobs = tuple([_checked_leg(leg, stores, question.retrievals, offers, answer) for leg in legs])
    if question.must and all(leg.job.kind != question.must for leg in legs):
        raise IllegalAnswer(f"the first cycle had to include a job of kind {question.must}")
    if plan.end is not None and plan.end not in aisle.stations:
        raise IllegalAnswer(f"the plan ends at {_short(plan.end)}, which is no station of {aisle.name}")
    answer.routing, answer.end = label, plan.end.name if plan.end else None
    answer.gap = float(plan.gap) if plan.gap is not None and math.isfinite(plan.gap) else None
    if plan.cost_s is not None and math.isfinite(plan.cost_s + plan.bound_s):
        answer.batch = BatchPlan(len(plan.legs), float(plan.cost_s), float(plan.bound_s))
    answer.ask_again = bool(plan.ask_again)
    if plan.note:
        answer.notes["routing"] = plain(plan.note, MAX_NOTE)
    return answer


def _without_refills(question: CycleQuestion, priced: Priced) -> tuple[Priced, Priced]:
    """Each offer's free slots, and those that a retrieval has yet to empty."""
    offers, refills, taken = Priced(), Priced(), set(question.refills)
    for name, offer in priced.items():
        later = np.array([slot in taken for slot in offer.slots.tolist()])
        offers[name] = Offer(offer.slots[~later], offer.prices[~later], offer.note)
        if later.any():
            refills[name] = Offer(offer.slots[later], offer.prices[later], offer.note)
    return offers, refills


def _checked_tour(
    tour: Sequence[Leg],
    question: CycleQuestion,
    offers: Priced,
    refills: Priced,
    reach: Bools,
    answer: CycleAnswer,
) -> list[Leg]:
    """Walk a tour's picks and drops, and put them into the answer. Gives one leg for each job."""
    most, picks = JOBS_A_FORK * len(question.forks), list[Leg]()
    if len(tour) > 2 * most or not all(isinstance(leg, Leg) for leg in tour):
        raise IllegalAnswer(f"a tour should be Legs of up to {most} jobs, not {_short(tour)}")
    queues = [[job for job, _ in conveyor if job.id in offers] for conveyor in question.conveyors]
    retrievals, held, emptied = list(question.retrievals), dict[int, Leg](), set[int]()
    jobs: list[tuple[str, int | None]] = []
    for leg in tour:
        name, fork = leg.job.id, leg.fork
        if fork is None or fork not in question.forks:
            raise IllegalAnswer(
                f"the tour gives {name} the fork {_short(fork)}, which was not among the forks"
            )
        if (picked := held.pop(fork, None)) is None:
            queue = next((q for q in queues if q and q[0].id == name), retrievals)
            if (job := next((job for job in queue if job.id == name), None)) is None:
                raise IllegalAnswer(f"{_short(name)} was not among the jobs that could be picked next")
            queue.remove(job)
            held[fork], slot = Leg(job), job.slot if job.kind == "retrieve" else None
            picks.append(held[fork])
            if slot is not None:
                emptied.add(slot)
                jobs.append((name, None))
        elif picked.job.id != name:
            raise IllegalAnswer(f"the tour has {name} on fork {fork}, while {picked.job.id} is on it")
        elif picked.job.kind == "store":
            slot = int(offers[name].slots[0]) if leg.slot is None else operator.index(leg.slot)
            offer = refills.get(name) if slot in emptied else offers[name]
            if offer is None or slot not in offer.slots or any(slot == other for _, other in jobs):
                raise IllegalAnswer(f"slot {slot} was not offered for {name}, or is not empty by then")
            explained = answer.offers.setdefault(name, [])
            if all(slot != other for other, _ in explained):
                explained.append((slot, float(offer.prices[offer.slots.tolist().index(slot)])))
            jobs.append((name, slot))
        else:
            slot = None
        if slot is not None and not reach[fork - 1, slot]:
            raise IllegalAnswer(f"fork {fork} does not reach slot {slot}, of {name}")
    for leg in held.values():
        raise IllegalAnswer(f"the tour ends with {leg.job.id} on a fork")
    answer.jobs, answer.tour = tuple(jobs), tuple((leg.job.id, int(leg.fork or 1)) for leg in tour)
    return picks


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
