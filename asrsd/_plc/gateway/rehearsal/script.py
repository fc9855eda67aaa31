"""The commands of a rehearsal, and the gateway's side of it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace

from asrsd._core.model.crane import Command, Step
from asrsd._plc.gateway.handshake import commands, tasks, waits
from asrsd._plc.gateway.handshake.memory import ENDS, Memory, PlcTask, Progress
from asrsd._plc.gateway.handshake.terms import Actions, NewBoot, Save, Write, Wrote
from asrsd._plc.gateway.maps.map_file import MapError
from asrsd._plc.gateway.maps.plc_map import PlcMap
from asrsd._plc.gateway.maps.reading import MappedReading
from asrsd._plc.gateway.rehearsal.solver import Goal

_MAX_ROUNDS = 100
_LOAD = "1"


class ModelPlc(ABC):
    def __init__(self, plc_map: PlcMap) -> None:
        self._map = plc_map
        self.loaded = False
        self.fails = False
        """The next task fails at its last step, and is deleted."""

    @abstractmethod
    def scan(self) -> None:
        """Go on by one stage, if the gateway has done its part. Raises MapError if the map allows none."""

    @abstractmethod
    def read(self, settled: bool) -> MappedReading: ...

    @abstractmethod
    def write(self, write: Write) -> None: ...

    @property
    @abstractmethod
    def is_at_rest(self) -> bool: ...

    def _end(self, task: PlcTask) -> Progress:
        """Run the task."""
        fails, self.fails, last = self.fails, False, task.steps[-1].do
        if last != "move":
            self.loaded = (last == "pick") != fails
        return Progress.FAILED if fails else Progress.FINISHED

    def _goal(self, name: str, truth: bool = True, task: PlcTask | None = None) -> Goal:
        is_implied = name == "failed" and self._map.file.status.failed is None
        fields = self._map.fields(task) if task else None
        return Goal("errors" if is_implied else f"status.{name}", self._map.status[name], truth, fields)

    def _crane(self, *names: str) -> list[Goal]:
        """It is in automatic, and its fork is as it is."""
        goals = [self._goal("fault", False), self._goal("loaded", self.loaded)]
        return [each for each in (*map(self._goal, ("automatic", *names)), *goals) if each.condition]

    def _stage(self, progress: Progress, task: PlcTask | None) -> list[Goal]:
        """What makes the map read this progress."""
        if progress is Progress.IDLE:
            latched = [replace(self._goal(end, False), condition=self._map.latched[end]) for end in ENDS]
            return [self._goal("idle"), *latched]
        overriding = ENDS[: ENDS.index(progress)] if progress in ENDS else ENDS
        return [self._goal(progress, True, task), *(self._goal(end, False, task) for end in overriding)]


def rehearse(plc_map: PlcMap, plc: ModelPlc) -> None:
    """Raises MapError."""
    memory = Memory(boot=1, number=plc_map.file.task.numbers[0])
    for steps, fails in _commands(plc_map):
        plc.fails = fails
        memory = commands.take(memory, Command("", memory.boot, memory.seq + 1, steps), "automatic") or memory
        if memory.busy and plc_map.objection(tasks.next_task(memory, plc_map)) and not plc.loaded:
            memory = commands.stopped(memory, "bad_command")  # It has no such task.
        try:
            memory = _run(plc_map, plc, memory)
        except MapError as error:
            if fails and plc_map.whole_moves and error.key == "status.loaded":
                return  # This PLC never gives up with a load on its fork.
            raise
        if memory.error not in (None, "bad_command") and not fails:
            raise MapError("status", f"a task that went well stops with {memory.error}: {memory.fault_text}")


def _commands(plc_map: PlcMap) -> Iterator[tuple[tuple[Step, ...], bool]]:
    """Each kind of task, with one load throughout, and whether it fails."""
    aisle = plc_map.aisle
    way_in, way_out = aisle.inputs[0].name, aisle.outputs[0].name
    near, far = aisle.slots[0].name, aisle.slots[-1].name
    yield (), False
    for source, target in ((way_in, near), (near, way_out), (near, far), (near, far)):
        yield (Step("pick", source, _LOAD), Step("drop", target, _LOAD)), False
    for place in (far, way_in) if plc_map.travels else ():
        yield (Step("move", place),), False
    if plc_map.status["failed"]:
        pick = Step("pick", way_in, _LOAD)
        yield ((pick, Step("drop", near, _LOAD)) if plc_map.whole_moves else (pick,)), True
        yield ((Step("drop", far, _LOAD),) if plc_map.whole_moves else (pick,)), False


def _run(plc_map: PlcMap, plc: ModelPlc, memory: Memory) -> Memory:
    """Until the command has ended, and nothing more happens."""
    actions: Actions = ()
    for _ in range(_MAX_ROUNDS):
        if not any(isinstance(action, Save) for action in actions[-1:]):
            plc.scan()
        reading = plc.read(settled=not actions)
        reading.may_delete, reading.full = True, ()  # Operators and conveyors keep nobody waiting.
        was_quiet, actions = not actions, tasks.decide(memory, reading, plc_map)
        for action in actions:
            match action:
                case Save(saved):
                    memory = saved
                case Wrote(what):
                    memory = commands.noted(memory, what)
                case NewBoot(why):
                    raise MapError("status", f"a task that went well would hold the crane: {why}")
                case Write():
                    plc.write(action)
        is_over = plc.is_at_rest or (plc_map.asks_daemon and memory.error is not None)
        if was_quiet and not actions and not memory.busy and is_over:
            return memory
    wait = waits.awaited(memory, reading, plc_map, actions) or waits.Wait("never comes to rest", "task")
    raise MapError(wait.key, f"the handshake would stall, since by this map the PLC {wait.what}")
