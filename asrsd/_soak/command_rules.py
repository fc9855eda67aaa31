"""No command is impossible by the record, and a step fails only where someone has been at the rack."""

from asrsd._core.controller.effects import Decision
from asrsd._core.controller.state.reading import SiteState
from asrsd._core.controller.state.records import Pallet, Where
from asrsd._core.model.alarms import HOLDS
from asrsd._core.model.crane import Step
from asrsd._core.model.site import Slot
from asrsd._soak.identity_rules import IdentityRules
from asrsd._soak.warehouse import Warehouse
from asrsd._soak.world import Violation, World, require
from asrsd_sim._crane import SimCrane

_HOUR_S = 3600


class CommandRules:
    def __init__(self, world: World, warehouse: Warehouse, identity: IdentityRules) -> None:
        self._world, self._warehouse, self._identity = world, warehouse, identity
        self._decided_s: dict[str, float] = {}
        self._staged_s: dict[str, list[float]] = {name: [] for name in warehouse.cranes}

    def decided(self, state: SiteState, decision: Decision) -> None:
        name, steps = decision.command.crane, decision.command.steps
        crane, alarms = state.cranes[name], state.records.alarms
        self._decided_s[name] = self._world.now_s
        report = crane.report
        ready = crane.online and report and report.mode == "automatic" and not report.busy
        held = crane.doubts or (alarms and any(f"{code}:{name}" in alarms for code in HOLDS))
        require(ready and not held and not crane.paused, f"{name} was commanded while out of service")
        pallets = [pallet for pallet in state.pallets.values() if pallet.aisle == name]
        rack = {pallet.at for pallet in pallets if pallet.where is Where.SLOT}
        fork = next((pallet.id for pallet in pallets if pallet.where is Where.FORK), None)
        for step in steps:
            if why := self._objection(state, name, step, fork, rack):
                raise Violation(f"by the record, {name} cannot do {step} of {steps}: {why}")
            if step.do != "move":
                fork = step.load if step.do == "pick" else None
                rack ^= {step.at}
        if _is_staging(decision):
            is_idle = not any(task.request.type == "move" for p in pallets for task in state.puts_on(p))
            is_idle &= not any(
                p.where is Where.STATION or state.gets_on(p) for p in pallets if p.where is not Where.EXPECTED
            )
            require(
                is_idle and not state.header.draining, f"{name} staged a load in place of work, or in a drain"
            )
            times = state.pallets[steps[0].load or ""].staged
            require(times <= state.site.staging_moves_per_load, f"{steps[0].load} was staged {times} times")

    def saved(self, state: SiteState, decision: Decision) -> None:
        if _is_staging(decision):
            self._world.counts["staged"] += 1
            starts_s, limit = self._staged_s[decision.command.crane], state.site.staging_moves_per_hour
            starts_s.append(state.header.steady_s)
            is_seldom = len(starts_s) <= limit or starts_s[-1] - starts_s[-1 - limit] > _HOUR_S - 10
            require(is_seldom, f"{decision.command.crane} staged over {limit} loads in an hour")
        elif "stood in front of" in (decision.reason or ""):
            self._world.counts["relocation"] += 1

    def _objection(
        self, state: SiteState, crane: str, step: Step, fork: str | None, rack: set[str]
    ) -> str | None:
        place = state.site.place(step.at)
        if place.aisle != crane:
            return "it is in another aisle"
        if step.do == "move":
            return None
        pallet = state.pallets[step.load or ""]
        if isinstance(place, Slot) and _front_of(state, place) in rack:
            return "the front slot is occupied"
        if step.do == "pick":
            is_there = pallet.at == step.at and pallet.where in (Where.SLOT, Where.STATION)
            return None if is_there and not fork else "the pallet is not there, or the fork is loaded"
        if fork != pallet.id:
            return "the pallet is not on the fork"
        if not isinstance(place, Slot):
            return None if state.site.stations[step.at].is_output else "that is no output"
        if not self._takes(state, pallet, place, rack):
            return "the slot is occupied, blocked or too small"
        if _walls_in(state, place, rack):
            reserved = {other.target for other in state.pallets.values()}
            for other in state.site.aisles[crane].slots:
                is_open = other.name not in reserved and self._takes(state, pallet, other, rack)
                if is_open and _is_plain_choice(state, other, rack):
                    return f"it would wall an empty slot in, while {other.name} is open"
        return None

    def _takes(self, state: SiteState, pallet: Pallet, slot: Slot, rack: set[str]) -> bool:
        is_empty = slot.name not in rack and slot.name not in state.records.blocks
        return is_empty and self._warehouse.fits(pallet.loads, slot.name)

    def stepped(self, crane: SimCrane, step: Step) -> None:
        warehouse, name = self._warehouse, crane.aisle.name
        mixed_up = any(mix_up.crane == name for mix_up in self._identity.mix_ups)
        if crane.sensor_stuck and crane.error in ("slot_empty", "slot_occupied"):
            warehouse.disturb(step.load)
        elif crane.error not in (None, "station_empty", "station_full"):
            slot = warehouse.site.slots.get(step.at)
            front = (
                crane.aisle.slots[crane.aisle.front_of[slot.index]].name if slot and slot.depth == 2 else ""
            )
            involved = (step.load, crane.fork, crane.rack.get(step.at), crane.rack.get(front))
            is_excused = mixed_up or any(self._was_disturbed(each, name) for each in involved if each)
            require(is_excused, f"{step} failed with {crane.error}")
        elif step.do == "drop" and step.at in crane.rack and not mixed_up:
            pallet = crane.rack[step.at]
            fits = warehouse.fits(warehouse.loads[pallet].values(), step.at)
            require(fits or pallet in warehouse.disturbed, f"{step} breaks a slot limit")

    def _was_disturbed(self, pallet: str, crane: str) -> bool:
        """At any time since the crane's command was chosen."""
        corrected_s = self._identity.corrected_s.get(pallet, -1.0)
        return pallet in self._warehouse.disturbed or corrected_s >= self._decided_s[crane]


def _is_staging(decision: Decision) -> bool:
    return (decision.reason or "").startswith("staged by")


def _front_of(state: SiteState, slot: Slot) -> str | None:
    aisle = state.site.aisles[slot.aisle]
    return aisle.slots[aisle.front_of[slot.index]].name if slot.depth == 2 else None


def _back_of(state: SiteState, slot: Slot) -> str | None:
    aisle = state.site.aisles[slot.aisle]
    return aisle.slots[back].name if (back := aisle.back_of[slot.index]) >= 0 else None


def _walls_in(state: SiteState, slot: Slot, rack: set[str]) -> bool:
    back = _back_of(state, slot)
    return back is not None and back not in rack and back not in state.records.blocks


def _is_plain_choice(state: SiteState, slot: Slot, rack: set[str]) -> bool:
    """Whether an empty slot is within reach, and in front of nothing that is empty or wanted."""
    front, back = _front_of(state, slot), _back_of(state, slot)
    if front in rack or front in state.records.blocks:
        return False
    behind = [p for p in state.pallets.values() if p.where is Where.SLOT and p.at == back]
    joined = {pallet.joins for pallet in state.pallets.values()}
    stays = any(not (state.gets_on(p) or p.target or p.id in joined) for p in behind)
    return back is None or (back in rack and stays)
