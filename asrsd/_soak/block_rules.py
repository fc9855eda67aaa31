"""No load is put in a slot that a block covers, or where a load that is said to be missing may still be.

The blocks are worked out from the orders, the counts, and what the cranes have found.
"""

from asrsd._core.model.alarms import AlarmCode
from asrsd._soak.command_rules import reaches
from asrsd._soak.record import Json, Record, Where
from asrsd._soak.said import Exchange, Said, Undoable
from asrsd._soak.world import Violation, World

FINDINGS = (AlarmCode.SLOT_EMPTY, AlarmCode.SLOT_OCCUPIED)
_CORRECTIONS = ("reconcile", "locate")
_MAY_CHANGE = ("block", "unblock", "undo", *_CORRECTIONS)


class BlockRules(Undoable):
    def __init__(self, world: World, record: Record, said: Said) -> None:
        self._world, self._record, self._said = world, record, said
        self.given: list[tuple[str, frozenset[str]]] = []
        """The reason and the slots of each operator's block."""
        self.found: set[tuple[AlarmCode, str]] = set()
        self.uncounted: dict[str, str] = {}
        """Each slot that a correction left in doubt, with the pallet that may be in it."""
        self._stored: dict[str, str] = {}
        """The slot of each pallet, as a correction is about to be made."""
        self.unreached: set[str] = set()

    def cause(self, slot: str) -> str | None:
        return next(iter(self._causes(slot)), None)

    def _causes(self, slot: str) -> list[str]:
        causes = [f"is blocked: {reason}" for reason, slots in self.given if slot in slots]
        causes += [f"is blocked by {code}" for code in FINDINGS if (code, slot) in self.found]
        causes += ["is beyond the forks in service"] * (slot in self.unreached)
        return causes + ([f"may hold {self.uncounted[slot]}"] if slot in self.uncounted else [])

    def before(self, order: Json) -> None:
        if order.get("op") in _CORRECTIONS:
            self._stored = {p.id: p.at for p in self._record.pallets.values() if p.where is Where.SLOT}

    def decided(self, exchange: Exchange) -> None:
        order, effects = exchange.order, exchange.effects
        for alarm, raised in effects.alarms:
            if alarm.code in FINDINGS and raised:
                self.found.add((alarm.code, alarm.subject))
            elif alarm.code in FINDINGS and exchange.op == "undo":
                self.found.discard((alarm.code, alarm.subject))
        if exchange.op == "block":
            self.given.append((order["reason"], frozenset().union(*map(self._slots, order["slots"]))))
        elif exchange.op == "unblock":
            self._unblock(order["slots"])
        elif exchange.op in _CORRECTIONS:
            lost = [p.id for p in self._record.pallets.values() if p.where is Where.MISSING]
            self.uncounted |= {self._stored[pallet]: pallet for pallet in lost if pallet in self._stored}
        self._follow_forks()
        if self.uncounted and (effects.stock or effects.events):
            self._end_doubts()
        for step in (step for decision in effects.decisions for step in decision.command.steps):
            if step.do == "drop" and (cause := self.cause(step.at)):
                raise Violation(f"{step.load} was sent to {step.at}, which {cause}")
        if exchange.op in _MAY_CHANGE:
            self.audit()

    def _follow_forks(self) -> None:
        site, self.unreached = self._record.site, set()
        for aisle in (aisle for aisle in site.aisles.values() if aisle.crane.fork_columns):
            forks = set(range(1, aisle.crane.forks + 1)) - self._said.forks_out(site.crane_of[aisle.name])
            if forks:
                self.unreached |= {s.name for s in aisle.slots if not any(reaches(site, f, s) for f in forks)}

    def _slots(self, name: str) -> frozenset[str]:
        known = self._record.site.slots
        return frozenset(
            [slot for slot in known if slot.startswith(name[:-1])] if name[-1] == "*" else [name]
        )

    def _unblock(self, names: list[str]) -> None:
        """A name ends what was found in its slot, and a pattern the operators' blocks within it.

        With no such cause, the slots are cut out of whatever operators' blocks cover them.
        """
        left = [set(slots) for _, slots in self.given]
        for name in dict.fromkeys(names):
            named = self._slots(name)
            if name in self.uncounted or any((code, name) in self.found for code in FINDINGS):
                self.uncounted.pop(name, None)
                self.found -= {(code, name) for code in FINDINGS}
                continue
            within = [i for i, (_, slots) in enumerate(self.given) if name[-1] == "*" and slots <= named]
            for i in within or range(len(left)):
                left[i] -= named
        self.given = [
            (why, frozenset(slots)) for (why, _), slots in zip(self.given, left, strict=True) if slots
        ]

    def _end_doubts(self) -> None:
        """The pallet has been found or written off, or someone has seen another in its slot."""
        record = self._record
        filled = {pallet.at for pallet in record.pallets.values() if pallet.where is Where.SLOT}
        missing = {pallet.id for pallet in record.pallets.values() if pallet.where is Where.MISSING}
        for slot, pallet in list(self.uncounted.items()):
            if slot in filled or pallet not in missing:
                del self.uncounted[slot]

    def audit(self) -> None:
        for slot in self._record.site.slots:
            causes = self._causes(slot)
            self._world.counts["slot under several blocks"] += len(causes) > 1
            if bool(causes) != (slot in self._record.blocked):
                how = f"{causes[0]}, but is not listed so" if causes else "is listed as blocked, for no cause"
                raise Violation(f"slot {slot} {how}")
