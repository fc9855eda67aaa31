"""No command is impossible by the record, and a step fails only where someone has been at the rack."""

from itertools import zip_longest

from asrsd._core.controller.effects import Decision
from asrsd._core.model.crane import Step
from asrsd._core.model.site import Site, Slot
from asrsd._soak.identity_rules import IdentityRules
from asrsd._soak.record import PalletFacts, Record, Where
from asrsd._soak.said import Said, Undoable
from asrsd._soak.warehouse import Warehouse
from asrsd._soak.world import Violation, World, require
from asrsd_sim._crane import SimCrane

_HOUR_S = 3600


class CommandRules(Undoable):
    def __init__(
        self, world: World, warehouse: Warehouse, record: Record, said: Said, identity: IdentityRules
    ) -> None:
        self._world, self._warehouse, self._identity = world, warehouse, identity
        self._record, self._said, self._site = record, said, record.site
        self._decided_s: dict[str, float] = {}
        self._staged_s: dict[str, list[float]] = {name: [] for name in warehouse.cranes}
        self.staged: dict[tuple[str, int], int] = {}
        """How often each pallet has been staged, by its id and its first load's number."""

    def decided(self, decision: Decision) -> None:
        name, steps, record, said = decision.command.crane, decision.command.steps, self._record, self._said
        self._decided_s[name] = self._world.now_s
        is_ready = said.is_working(name) and not said.reports[name].busy
        require(is_ready, f"{name} was commanded while out of service")
        rack = {pallet.at for pallet in record.pallets.values() if pallet.where is Where.SLOT}
        forks = {pallet.fork: pallet.id for pallet in record.carried(name)}
        is_whole = said.reports[name].whole_moves
        for step, after in zip_longest(steps, steps[1:]):
            if why := self._objection(name, step, forks.get(step.fork), rack):
                raise Violation(f"by the record, {name} cannot do {step} of {steps}: {why}")
            if step.do == "pick":
                forks[step.fork] = step.load or ""
                require(not is_whole or (after and after.load == step.load), f"{steps} are no whole moves")
            elif step.do == "drop":
                del forks[step.fork]
            rack ^= {step.at} if step.do != "move" else set()
        if is_staging(decision):
            self._check_staging(name, record.pallets[steps[0].load or ""])

    def _check_staging(self, crane: str, staged: PalletFacts) -> None:
        record = self._record
        pallets = [pallet for pallet in record.pallets.values() if record.crane_at[pallet.at] == crane]
        has_work = any(
            p.where is Where.STATION or record.requests_on(p, "move", "retrieve")
            for p in pallets
            if p.where not in (Where.EXPECTED, Where.FORK)  # A load on a broken fork has to wait anyway.
        )
        require(
            not (has_work or self._said.draining), f"{crane} staged a load in place of work, or in a drain"
        )
        key = staged.id, staged.loads[0].number
        times = self.staged[key] = self.staged.get(key, 0) + 1
        require(times <= self._site.staging_moves_per_load, f"{staged.id} was staged {times} times")

    def saved(self, decision: Decision) -> None:
        if is_staging(decision):
            self._world.counts["staged"] += 1
            starts_s, limit = self._staged_s[decision.command.crane], self._site.staging_moves_per_hour
            starts_s.append(self._world.now_s)
            is_seldom = len(starts_s) <= limit or starts_s[-1] - starts_s[-1 - limit] > _HOUR_S - 10
            require(is_seldom, f"{decision.command.crane} staged over {limit} loads in an hour")
        steps = decision.command.steps
        self._world.counts["steps together"] += any(step.together for step in steps)
        picked = [step.at for step in steps if step.do == "pick" and step.at in self._site.slots]
        self._world.counts["emptied slot filled"] += any(s.do == "drop" and s.at in picked for s in steps)
        self._world.counts["tour of several forks"] += len({step.fork for step in steps if step.load}) > 1
        self._world.counts["shared crane"] += decision.command.crane not in self._site.aisles
        if "stood in front of" in (decision.reason or ""):
            self._world.counts["relocation"] += 1

    def _objection(self, crane: str, step: Step, fork: str | None, rack: set[str]) -> str | None:
        place = self._site.place(step.at)
        if self._site.crane_of[place.aisle] != crane:
            return "it is in another aisle"
        if step.do == "move":
            return None
        pallet = self._record.pallets[step.load or ""]
        if step.fork in self._said.forks_out(crane):
            return "its fork is out of service"
        if isinstance(place, Slot) and not reaches(self._site, step.fork, place):
            return "its fork does not reach that slot"
        if isinstance(place, Slot) and _front_of(self._site, place) in rack:
            return "the front slot is occupied"
        if step.do == "pick":
            is_there = pallet.at == step.at and pallet.where in (Where.SLOT, Where.STATION)
            return None if is_there and not fork else "the pallet is not there, or the fork is loaded"
        if fork != pallet.id:
            return "the pallet is not on the fork"
        if not isinstance(place, Slot):
            return None if self._site.stations[step.at].is_output else "that is no output"
        if not self._takes(pallet, place, rack):
            return "the slot is occupied, blocked or too small"
        if self._walls_in(place, rack):
            reserved = {request.get("slot") for request in self._said.open.values()}
            for other in self._site.aisles[place.aisle].slots:
                is_open = other.name not in reserved and self._takes(pallet, other, rack)
                if is_open and reaches(self._site, step.fork, other) and self._is_plain_choice(other, rack):
                    return f"it would wall an empty slot in, while {other.name} is open"
        return None

    def _takes(self, pallet: PalletFacts, slot: Slot, rack: set[str]) -> bool:
        is_empty = slot.name not in rack and slot.name not in self._record.blocked
        return is_empty and self._warehouse.fits(pallet.loads, slot.name)

    def _walls_in(self, slot: Slot, rack: set[str]) -> bool:
        back = _back_of(self._site, slot)
        return back is not None and back not in rack and back not in self._record.blocked

    def _is_plain_choice(self, slot: Slot, rack: set[str]) -> bool:
        """Whether an empty slot is within reach, and in front of nothing that is empty or wanted."""
        record, front, back = self._record, _front_of(self._site, slot), _back_of(self._site, slot)
        if front in rack or front in record.blocked:
            return False
        behind = [p for p in record.pallets.values() if p.where is Where.SLOT and p.at == back]
        joined = {record.partner_of(pallet) for pallet in record.pallets.values()}
        stays = any(not (record.requests_on(p, "retrieve", "move") or p.id in joined) for p in behind)
        return back is None or (back in rack and stays)

    def stepped(self, crane: SimCrane, step: Step, error: str | None) -> None:
        warehouse, name = self._warehouse, crane.name
        mixed_up = any(mix_up.crane == name for mix_up in self._identity.mix_ups)
        if crane.sensor_stuck and error in ("slot_empty", "slot_occupied"):
            warehouse.disturb(step.load)
        elif error not in (None, "station_empty", "station_full", "aborted"):
            slot = warehouse.site.slots.get(step.at)
            front = (slot and _front_of(self._site, slot)) or ""
            involved = (step.load, crane.forks[step.fork - 1], crane.rack.get(step.at), crane.rack.get(front))
            is_excused = mixed_up or any(self._was_disturbed(each, name) for each in involved if each)
            require(is_excused and error != "bad_command", f"{step} failed with {error}")
        elif step.do == "drop" and step.at in crane.rack and not mixed_up:
            pallet = crane.rack[step.at]
            fits = warehouse.fits(warehouse.loads[pallet].values(), step.at)
            require(fits or pallet in warehouse.disturbed, f"{step} breaks a slot limit")

    def _was_disturbed(self, pallet: str, crane: str) -> bool:
        """At any time since the crane's command was chosen."""
        corrected_s = self._identity.corrected_s.get(pallet, -1.0)
        return pallet in self._warehouse.disturbed or corrected_s >= self._decided_s[crane]


def is_staging(decision: Decision) -> bool:
    return (decision.reason or "").startswith("staged by")


def reaches(site: Site, fork: int, slot: Slot) -> bool:
    spans = site.aisles[slot.aisle].crane.fork_columns
    return not spans or spans[fork - 1][0] <= slot.column <= spans[fork - 1][1]


def _front_of(site: Site, slot: Slot) -> str | None:
    aisle = site.aisles[slot.aisle]
    return aisle.slots[aisle.front_of[slot.index]].name if slot.depth == 2 else None


def _back_of(site: Site, slot: Slot) -> str | None:
    aisle = site.aisles[slot.aisle]
    return aisle.slots[back].name if (back := aisle.back_of[slot.index]) >= 0 else None
