"""The simulated cranes on the simulated network."""

from collections.abc import Callable

from pydantic_core import from_json

from asrsd._core.model.crane import Command, Step
from asrsd._messages.cranes import state_fields
from asrsd._messages.fields import encode
from asrsd._soak.checker import Checker
from asrsd._soak.daemon import SimDaemon
from asrsd._soak.warehouse import Warehouse
from asrsd._soak.world import Waits, World
from asrsd_sim._crane import SimCrane

_HEARTBEAT_S = 1.0


class CraneOnNetwork:
    def __init__(self, world: World, crane: SimCrane, checker: Checker, publish: Callable[..., None]) -> None:
        self._world, self.crane, self._checker, self._publish = world, crane, checker, publish
        self._stepping: tuple[int, int, int] | None = None
        self._reported_s = -_HEARTBEAT_S

    def beat(self) -> Waits[None]:
        while True:
            if self._world.now_s - self._reported_s >= _HEARTBEAT_S / 2:
                self.report()
            yield _HEARTBEAT_S

    def receive(self, payload: bytes) -> None:
        if self.crane.noisy:
            self._world.send(self._obey, payload, noisy=True)
        else:
            self._obey(payload)

    def _obey(self, payload: bytes) -> None:
        fields = from_json(payload)
        steps = tuple(
            Step(step["do"], step["at"], step.get("load"), step.get("fork", 1), step.get("together", False))
            for step in fields["steps"]
        )
        command = Command(self.crane.name, fields["boot"], fields["seq"], steps)
        if not self.crane.cut_off and self.crane.receive(command):
            self.report()

    def report(self) -> None:
        """Publish the state, and see that the present step, if any, is under way."""
        crane, step = self.crane, self._step()
        if step and step != self._stepping:
            self._world.after(crane.step_s(), self._finish, step)
        self._stepping, self._reported_s = step, self._world.now_s
        if not crane.cut_off:
            self.say(encode(state_fields(crane.state())), (crane.boot, crane.tick))

    def say(self, payload: bytes, stamp: tuple[int, int] | None = None) -> None:
        self._world.send(self._publish, self.crane.name, payload, stamp, noisy=self.crane.noisy)

    def _step(self) -> tuple[int, int, int] | None:
        crane = self.crane
        return (crane.boot, crane.seq, crane.done) if crane.busy and not crane.stalled else None

    def _finish(self, due: tuple[int, int, int]) -> None:
        if due == self._step():
            crane = self.crane
            rest = crane.steps[crane.done :]
            succeeded = crane.finish_step()
            failed = [next(step for step in rest if step.fork == fork) for fork in crane.errors]
            for step in succeeded:
                self._checker.stepped(crane, step, None)
            for step in failed or rest[: bool(crane.error)]:
                self._checker.stepped(crane, step, crane.errors.get(step.fork, crane.error))
            self.report()


def connect(world: World, warehouse: Warehouse, checker: Checker, daemon: SimDaemon) -> list[CraneOnNetwork]:
    gateways = {n: CraneOnNetwork(world, c, checker, daemon.crane_state) for n, c in warehouse.cranes.items()}
    warehouse.wiring.on_sense = lambda name: gateways[name].report()
    for name, gateway in gateways.items():
        daemon.subscribers[f"crane/{name}/command"] = gateway.receive
        world.start(gateway.beat())
    return list(gateways.values())
