"""A second person, who gives overlapping holds and blocks, and applies counts that are not to be trusted."""

from collections.abc import Callable

from asrsd._soak.checker import Checker
from asrsd._soak.counts import Count
from asrsd._soak.record import Json, Where
from asrsd._soak.scenario import LOTS, SKUS, SoakScenario
from asrsd._soak.terminal import Terminal
from asrsd._soak.warehouse import Warehouse
from asrsd._soak.world import Waits, World


class StockController:
    def __init__(
        self, world: World, scenario: SoakScenario, warehouse: Warehouse, checker: Checker, terminal: Terminal
    ) -> None:
        self._world, self._scenario, self._warehouse, self._random = world, scenario, warehouse, world.random
        self._checker, self._terminal = checker, terminal
        self.busy = False

    def rounds(self) -> Waits[None]:
        jobs: list[Callable[[], Waits[None]]] = [self._block, self._block, self._unblock]
        jobs += [] if self._scenario.clock_jumps else [self._count] * 2  # Its age is told by the wall clock.
        jobs += [self._hold, self._hold, self._release, self._release] * self._scenario.stock_rules
        while self._scenario.whims and not self._world.calm:
            self.busy = True
            yield from self._random.choice(jobs)()
            self.busy = False
            yield self._random.expovariate(2 * self._scenario.whims)

    # Holds

    def _scope(self) -> Json:
        random, loads = self._random, list(self._checker.record.carriers) or ["P0"]
        held = [load for load in self._checker.holds.goods if self._checker.holds.on(load)]
        sku, lot = {"sku": random.choice(SKUS)}, {"lot": random.choice(LOTS)}
        one_load = [{"load": random.choice(among or loads)} for among in (held, loads)]
        return random.choice([sku, lot, sku | lot, *one_load])

    def _hold(self) -> Waits[None]:
        scope, reason = self._scope(), self._random.choice(["a recall", "a recall", "glass found"])
        yield from self._terminal.order("hold", reason=reason, **scope)
        if self._random.random() < 0.5:
            self._world.start(self._release(scope, self._random.uniform(0, 5)))

    def _release(self, scope: Json | None = None, after_s: float = 0.0) -> Waits[None]:
        yield after_s
        everything = {"all": True} if self._random.random() < 0.3 else {}
        if not self._world.calm:
            yield from self._terminal.order("release", None, **(scope or self._scope()) | everything)

    # Blocks

    def _slots(self) -> list[str]:
        """Mostly those that a load is bound for, or that are blocked already. Some are patterns."""
        random, said, known = self._random, self._checker.said, self._warehouse.site.slots
        bound = [step.at for command in said.commands.values() for step in command.steps]
        bound += [request.get("slot", "") for request in said.open.values()]
        among = random.choice([[at for at in bound if at in known], self._checker.record.blocked, []])
        slots = random.choices(among or list(known), k=random.choice([1, 1, 2]))
        return [random.choice([slot, slot, slot[:4] + "*", slot[:-2] + "*"]) for slot in slots]

    def _block(self) -> Waits[None]:
        reason = self._random.choice(["a bent beam", "cleaning"])
        yield from self._terminal.order("block", slots=self._slots(), reason=reason)

    def _unblock(self) -> Waits[None]:
        yield from self._terminal.order("unblock", slots=self._slots())

    # Counts

    def _count(self) -> Waits[None]:
        """It may be empty, partial or stale. Only a load that it overlooked may end up recorded wrongly."""
        world, random, warehouse = self._world, self._random, self._warehouse
        record, share = self._checker.record, random.choice([0.0, 0.0, 0.5, 0.9, 1.0, 1.0])
        stored = {p: at for p, at in warehouse.places() if at in warehouse.site.slots}
        is_unsettled = self._checker.identity.is_unsettled
        seen = [
            p for p in stored if random.random() < share and not (p in warehouse.disturbed or is_unsettled(p))
        ]
        overlooked = {
            load: pallet for pallet in stored if pallet not in seen for load in warehouse.loads[pallet]
        }
        overlooked |= {load: load for load in record.carriers if load in warehouse.disturbed}
        count = Count(world, warehouse, seen, random.choice([[], [], ["A1*"]]))
        yield random.choice([0.0, 0.0, 2.0, 6.0])
        absent = random.choice([None, "missing", "missing", "missing", "keep"])
        order = yield from count.compare(self._terminal, absent)
        if order is None or world.calm:
            return
        # Where a crane is held, the count speaks for its fork, its stations and its doubts. This saw none.
        overlooked |= {
            load: pallet.id
            for load, pallet in record.carriers.items()
            if pallet.where in (Where.FORK, Where.HANDLING) or is_unsettled(pallet.id)
        }
        warehouse.disturb(*(overlooked.get(load) for load in order["missing"]))
        reply = yield from self._terminal.order("reconcile", **order)
        if reply and reply["ok"]:
            world.happened("count that lacks loads" if order["missing"] else "count applied")
