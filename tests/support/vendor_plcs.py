"""PLC programs with the habits of public crane layouts, and a gateway that drives them on a virtual clock.

A program works on its map's signals by name, so these runs try the handshake and the map, and no driver.
"""

from asrsd._core.model.crane import Command, Step
from asrsd._plc.gateway.handshake import commands, waits
from asrsd._plc.gateway.handshake.memory import Memory
from asrsd._plc.gateway.handshake.terms import NewBoot, Save, Write, Wrote
from asrsd._plc.gateway.maps.reading import SignalReading
from asrsd._plc.gateway.maps.writes import Delay

SCAN_S, MOVE_S = 0.05, 1.0


class Killed(Exception):
    pass


class Rig:
    """The gateway's part, for any port. `kills_in` counts the saves and writes before it is killed."""

    def __init__(self, plc_map):
        self.map, self.memory, self.now_s, self.kills_in = plc_map, Memory(1, 1), 0.0, None
        self.restart()

    def restart(self):
        self.patience, self.watched = waits.Patience(self.map.answer_s, self.map.file.task.run_s), False

    def may_be_killed(self):
        if self.kills_in is not None:
            self.kills_in -= 1
            if self.kills_in == -1:
                raise Killed

    def act(self, reading):
        self.reading, self.watched = reading, reading.watched
        while actions := self.patience.decide(self.memory, reading, self.map, self.now_s):
            for action in actions:
                self.may_be_killed()
                match action:
                    case Save(memory):
                        self.memory = memory
                    case Wrote(what):
                        self.memory = commands.noted(self.memory, what)
                    case NewBoot(why):
                        self.memory = commands.rebooted(self.memory, self.memory.boot + 1, why)
                    case Write():
                        self.write(action)
            if any(isinstance(action, Write) for action in actions):
                return

    def wait(self, seconds, until=lambda: False):
        ends_s = self.now_s + seconds
        while self.now_s < ends_s and not until():
            try:
                self.tick()
            except Killed:
                self.restart()

    def start(self, *steps, load="P1"):
        steps = tuple(Step(*step.split(), load) for step in steps)
        command = Command("A1", self.memory.boot, self.memory.seq + 1, steps)
        self.memory = commands.take(self.memory, command, "automatic")

    def finish(self, seconds=60):
        self.wait(seconds, until=lambda: not self.memory.busy)
        return self.memory.done, self.memory.error

    def run(self, *steps, load="P1"):
        self.start(*steps, load=load)
        return self.finish()

    @property
    def waits_for_operator(self):
        return waits.waits_for_operator(self.memory, self.reading, self.map)


class SignalRig(Rig):
    def __init__(self, plc_map, program):
        super().__init__(plc_map)
        self.plc = program({name: signal.blank for name, signal in plc_map.signals.items()})
        self.writes, self._changed_s, self._last = [], 0.0, None

    def scan(self):
        self.now_s += SCAN_S
        self.plc.scan(self.now_s)

    def tick(self):
        self.scan()
        values = {name: getattr(self.plc, name) for name in self.map.signals}
        if values != self._last:
            self._last, self._changed_s = values, self.now_s
        settled = self.now_s - self._changed_s > self.map.settle_s
        self.act(SignalReading(self.map, values, settled, True, self.watched or not self.memory.task_out))

    def write(self, write):
        for step in self.map.steps(write.what, write.task, write.message):
            self.may_be_killed()
            if isinstance(step, Delay):
                for _ in range(round(step.seconds / SCAN_S)):
                    self.scan()
            else:
                setattr(self.plc, step[0].name, step[1])
                self.writes.append((round(self.now_s, 2), step[0].name, step[1]))
        self._changed_s = self.now_s


class Resetting:
    """For maps/alarms.toml. It wants its data cleared between tasks, and a fresh id with each order.

    It has no failed state. An alarm stops its task, and the end of a pulse of 5 on the order resets the
    alarm. The task then runs on, unless the alarm was an empty slot.
    """

    def __init__(self, values):
        vars(self).update(values, automatic=True)
        self.moves, self.resets, self.alarm_ahead, self.takes_tasks = [], 0, [], True
        self._last_order, self._last_id, self._was_cleared, self._left_s = 0, 0, True, 0
        self._task = None

    def scan(self, _):
        alarms = {name: value for name, value in vars(self).items() if name.startswith("alarms[") and value}
        if (self._last_order, self.order) == (5, 0):
            self.resets += 1
            vars(self).update(dict.fromkeys(alarms, 0))
            self.running = 0 if "alarms[0]" in alarms else self.running
        elif self.running and not alarms:
            self._move()
        elif self.done and self.order == 2:
            self.done = 0
        elif self.order == 1 and self.id != self._last_id and not (self.running or self.done):
            self._take()
        self._was_cleared |= not (self.number or self.station or self.column)
        self._last_order = self.order

    def _take(self):
        if self._was_cleared and self.takes_tasks:
            self._was_cleared, self._last_id, self.running, self._left_s = (
                False,
                self.id,
                self.number,
                2 * MOVE_S,
            )
            self._task = self.code, self.station, self.row, self.column, self.level

    def _move(self):
        self._left_s -= SCAN_S
        if self.alarm_ahead and self._left_s < 1.5 * MOVE_S:
            word, bits = self.alarm_ahead.pop(0)
            setattr(self, f"alarms[{word}]", bits)
            self._left_s += 1.5 * MOVE_S * bool(self.alarm_ahead)
        elif self._left_s <= 0:
            self.moves.append(self._task)
            self.loaded, self.done, self.running = False, self.running, 0
        else:
            self.loaded = self._left_s < MOVE_S
