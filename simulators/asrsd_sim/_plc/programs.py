"""What the reference PLCs do in one scan. The heads of their maps describe them."""

from abc import ABC, abstractmethod
from enum import IntEnum
from typing import ClassVar, Generic, Literal

from asrsd._core.model.crane import Command, Step
from asrsd_sim._crane import SimCrane
from asrsd_sim._plc.memory import Memory, PlcMemory, Tag

_ROWS = {("L", 1): 1, ("R", 1): 2, ("L", 2): 3, ("R", 2): 4}
_REASONS = {
    "slot_occupied": 1,
    "slot_empty": 2,
    "station_empty": 3,
    "station_full": 4,
    "slot_blocked": 5,
    "fork_empty": 6,
    "fork_occupied": 6,
    "bad_command": 7,
    "aborted": 8,
}
_DRIVE_FAULT = 20
_ADDRESS = ("Row", "Column", "Level", "Station")


class Program(ABC, Generic[Memory]):
    def __init__(self, crane: SimCrane, memory: Memory) -> None:
        self.crane, self.memory = crane, memory
        self.expected: dict[str, str] = {}
        """For the floor, which needs ids where a PLC has none: the pallet expected at a station."""
        self._boot, aisle = crane.boot, crane.aisle
        self._places = {(_ROWS[at.side, at.depth], at.column, at.level, 0): at.name for at in aisle.slots}
        self._places |= {(0, 0, 0, code): at.name for code, at in enumerate(aisle.stations, 1)}

    def scan(self) -> None:
        if self.crane.boot != self._boot:
            self._boot = self.crane.boot
            self._forget()
        self._cycle()

    @abstractmethod
    def beat(self) -> None: ...

    @abstractmethod
    def _forget(self) -> None:
        """Start cold."""

    @abstractmethod
    def _cycle(self) -> None: ...

    def _start(self, do: Literal["pick", "drop"], at: str) -> None:
        crane = self.crane
        step = Step(do, at, self.expected.pop(at, None) if do == "pick" else crane.fork)
        if not crane.receive(Command(crane.aisle.name, crane.boot, crane.seq + 1, (step,))):
            crane.error = "aborted"


class TagProgram(Program[PlcMemory]):
    """For a PLC whose memory the gateway reads and writes."""

    TAGS: ClassVar[tuple[Tag, ...]]

    def __init__(self, crane: SimCrane) -> None:
        super().__init__(crane, PlcMemory(self.TAGS))

    def _forget(self) -> None:
        self.memory.wipe()

    def _cycle(self) -> None:
        crane, memory = self.crane, self.memory
        self._run_task()
        memory["Loaded"], memory["Fault"] = crane.fork is not None, crane.mode == "fault"
        memory["AtColumn"], memory["AtLevel"] = crane.at.column, crane.at.level

    @abstractmethod
    def _run_task(self) -> None: ...

    def _place(self, end: str = "") -> str | None:
        row, column, level, station = (self.memory[end + part] for part in _ADDRESS)
        return self._places.get((row, column, level, station))

    def _reason(self) -> int:
        return _REASONS.get(self.crane.error, _DRIVE_FAULT) if self.crane.error else 0


class TaskState(IntEnum):
    IDLE = 0
    RUNNING = 1
    FINISHED = 2
    FAILED = 3


class Stepwise(TagProgram):
    TAGS = (
        *(Tag("Order", 100), Tag("Number", 101, "I"), Tag("Row", 103), Tag("Column", 104)),
        *(Tag("Level", 105), Tag("Station", 106), Tag("GatewayBeat", 107)),
        *(Tag("Mode", 200), Tag("State", 201), Tag("Task", 202, "I")),
        *(Tag("Loaded", 204, bit=0), Tag("Fault", 204, bit=1), Tag("Reason", 205)),
        *(Tag("AtColumn", 206, "h"), Tag("AtLevel", 207, "h"), Tag("PlcBeat", 208)),
    )

    def beat(self) -> None:
        self.memory["PlcBeat"] = (self.memory["PlcBeat"] + 1) % 2**16

    def _run_task(self) -> None:
        memory, is_remote = self.memory, self.crane.mode == "automatic"
        state, order = memory["State"], memory["Order"]
        memory["Mode"] = 3 if is_remote else 1
        if state == TaskState.IDLE and is_remote and order in (11, 12, 21, 22):
            memory["State"], memory["Task"] = TaskState.RUNNING, memory["Number"]
            at = self._place()
            if at and memory["Number"] and (order > 20) == bool(memory["Station"]):
                self._start("pick" if order % 10 == 1 else "drop", at)
            else:
                memory["State"], memory["Reason"] = TaskState.FAILED, _REASONS["bad_command"]
        elif state == TaskState.RUNNING and not self.crane.busy:
            memory["State"] = TaskState.FAILED if self.crane.error else TaskState.FINISHED
            memory["Reason"] = self._reason()
        elif (state, order) in ((TaskState.FINISHED, 80), (TaskState.FAILED, 90)):
            memory["State"] = memory["Task"] = memory["Reason"] = 0


class WholeMove(TagProgram):
    TAGS = (
        *(Tag("Strobe", 100, bit=0), Tag("Acknowledge", 100, bit=1), Tag("Number", 101, "10s")),
        *(Tag(f"Source{part}", register) for register, part in enumerate(_ADDRESS, 106)),
        *(Tag(f"Target{part}", register) for register, part in enumerate(_ADDRESS, 110)),
        Tag("GatewayBeat", 114, bit=0),
        *(Tag(name, 200, bit=bit) for bit, name in enumerate(("Automatic", "Fault", "Loaded", "Busy"))),
        *(Tag("Finished", 200, bit=4), Tag("PlcBeat", 200, bit=5), Tag("Task", 201, "10s")),
        *(Tag("Error", 206), Tag("AtColumn", 207, "h"), Tag("AtLevel", 208, "h"), Tag("FullStations", 209)),
    )
    _target: str | None = None
    """Where the present task drops its load, until it has set off there."""

    def beat(self) -> None:
        self.memory["PlcBeat"] = not self.memory["PlcBeat"]

    def _run_task(self) -> None:
        crane, memory = self.crane, self.memory
        if memory["Busy"]:
            self._carry_on()
        elif memory["Finished"] or memory["Error"]:
            if memory["Acknowledge"]:
                memory["Finished"] = memory["Error"] = 0
                # With a load still on the fork, it keeps the task, and waits for a new target.
                memory["Task"] = memory.value("Task") if crane.fork else ""
        elif memory["Strobe"] and crane.mode == "automatic":
            self._take()
        full = crane.full | crane.backed_up
        stations = enumerate(crane.aisle.stations[:16])
        memory["FullStations"] = sum(1 << bit for bit, station in stations if station.name in full)
        memory["Automatic"] = crane.mode == "automatic"

    def _take(self) -> None:
        memory, source, target = self.memory, self._place("Source"), self._place("Target")
        number = memory.value("Number")
        is_new_target = self.crane.fork is not None and number == memory.value("Task")
        memory["Strobe"], memory["Task"] = False, number
        if not (number and target and source):
            memory["Error"] = _REASONS["bad_command"]
        elif is_new_target:
            memory["Busy"], self._target = True, None
            self._start("drop", target)
        else:
            memory["Busy"], self._target = True, target
            self._start("pick", source)

    def _carry_on(self) -> None:
        crane, memory = self.crane, self.memory
        if crane.busy:
            return
        if self._target and not crane.error:
            target, self._target = self._target, None
            self._start("drop", target)
        else:
            memory["Busy"], memory["Finished"], memory["Error"] = False, not crane.error, self._reason()
