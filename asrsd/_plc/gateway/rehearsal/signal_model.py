"""The model of a PLC whose memory is read and written."""

from asrsd._plc.gateway.handshake.memory import ENDS, PlcTask, Progress, Writes
from asrsd._plc.gateway.handshake.terms import Write
from asrsd._plc.gateway.maps.map_file import MapError
from asrsd._plc.gateway.maps.reading import SignalReading, listed
from asrsd._plc.gateway.maps.signal_map import SignalMap
from asrsd._plc.gateway.maps.signals import Value
from asrsd._plc.gateway.maps.writes import Delay
from asrsd._plc.gateway.rehearsal.script import ModelPlc
from asrsd._plc.gateway.rehearsal.solver import Goal, conflict, solve

_ANSWERS = (Writes.ACKNOWLEDGE, Writes.DELETE, Writes.KEEP)


class SignalModel(ModelPlc):
    """It notices a write only if a value changes. It may change the gateway's signals, but not while idle."""

    _map: SignalMap

    def __init__(self, plc_map: SignalMap) -> None:
        super().__init__(plc_map)
        self._values = {name: signal.blank for name, signal in plc_map.signals.items()}
        self._held: dict[str, Value] = {}
        """What the gateway has written since the PLC became idle."""
        self._progress = Progress.IDLE
        self._task: PlcTask | None = None
        self._starts = self._has_new_body = False
        self._answer: Writes | None = None

    @property
    def is_at_rest(self) -> bool:
        return self._progress is Progress.IDLE

    def read(self, settled: bool) -> SignalReading:
        return SignalReading(self._map, dict(self._values), settled)

    def write(self, write: Write) -> None:
        changed = set()
        for step in self._map.steps(write.what, write.task, write.message):
            if not isinstance(step, Delay):
                name, value = step[0].name, step[1]
                changed |= {name} if self._values[name] != value else set()
                self._values[name] = self._held[name] = value
        if write.what is Writes.BODY:
            self._has_new_body = True
        elif write.what is Writes.START:
            self._start(write, bool(changed))
        elif write.what in _ANSWERS and self._progress in ENDS:
            own = {
                t.signal.name for t in self._map.templates(write.what) if not t.key.startswith("task.clear")
            }
            if own and not own & changed:
                problem = f"it leaves {listed(self._values, sorted(own))} as it was, so the PLC sees nothing"
                raise MapError(self._key(write.what), problem)
            self._answer = write.what if changed else self._answer

    def _key(self, what: Writes) -> str:
        return self._map.templates(what)[-1].key.rpartition(".")[0]

    def _start(self, write: Write, is_change: bool) -> None:
        if not is_change and not (write.task and write.task.source and self._has_new_body):
            names = dict.fromkeys(each.signal.name for each in self._map.templates(Writes.START))
            problem = f"for {write.task} it leaves {listed(self._values, names)}, as at rest"
            raise MapError("task.start", f"{problem}, so the PLC sees no start")
        self._starts, self._has_new_body, self._task = True, False, write.task

    def scan(self) -> None:
        task = self._task
        if self._progress is Progress.IDLE and not self._starts:
            self._show(self._idle(), "while the PLC waits for a task")
        elif task and self._starts:
            self._starts, self._progress, self._held = False, Progress.RUNNING, {}
            if self._map.shows_running:
                goals = [*self._stage(Progress.RUNNING, task), *self._crane()]
                self._show(goals, "while a task runs", [self._goal("idle", False)])
        elif task and self._progress is Progress.RUNNING:
            self._progress, self._answer, self._held = self._end(task), None, {}
            is_well = self._progress is Progress.FINISHED
            goals = [*self._stage(self._progress, task), *(self._crane() if is_well else self._fork())]
            awaits_answer = self._map.is_acknowledged if is_well else self._map.deletes
            nice = [self._goal("idle", False)] if awaits_answer else self._idle()
            self._show(goals, f"when a task has {self._progress}", nice)
        elif task:
            self._leave_end(task)

    def _leave_end(self, task: PlcTask) -> None:
        reading = self.read(settled=True)
        if self._answer is None and reading.progress(None) is not Progress.IDLE:
            if self._progress is Progress.FINISHED and not self._map.templates(Writes.ACKNOWLEDGE):
                problem = "this key is missing. Nothing else tells the PLC to leave status.finished"
                raise MapError("task.acknowledge", f"{problem}, and it does not count as status.idle")
            if self._progress is Progress.FINISHED or self._map.deletes:
                return
        start = self._map.templates(Writes.START)
        is_counted = any(each.fields & {"number", "message"} for each in start)
        if self._answer and reading.shows(Writes.START, task) and not is_counted:
            raise MapError(self._key(self._answer), "it leaves the start set, so the task would run again")
        for each in self._map.templates(self._answer) if self._answer else ():
            is_reset = any(each.signal is other.signal for other in self._map.templates(Writes.CLEAR))
            if not is_reset and not each.fields:
                self._values[each.signal.name] = each.signal.blank  # The PLC must be resetting it.
        forgets = self._map.is_acknowledged or self._progress is Progress.FAILED
        self._progress, self._held = Progress.IDLE, {}
        self._show(self._idle(), "after a task", [self._goal(end, False, task) for end in ENDS if forgets])

    def _idle(self) -> list[Goal]:
        return [*self._stage(Progress.IDLE, None), *self._crane("ready")]

    def _fork(self) -> list[Goal]:
        return [self._goal("loaded", self.loaded)]

    def _show(self, goals: list[Goal], when: str, nice: list[Goal] | None = None) -> None:
        """`nice` is what a PLC would show too, if the map allows it."""
        signals = self._map.signals
        for tried in ([*goals, *nice], goals) if nice else (goals,):
            if all(each.condition.holds(self._values, each.task) == each.truth for each in tried):
                return
            if (found := solve(tried, signals, self._values, self._held)) is not None:
                self._values |= found
                return
        raise conflict(goals, signals, self._held, when)
