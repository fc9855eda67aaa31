"""The next actions for a memory and a reading."""

from dataclasses import replace

from asrsd._plc.gateway.handshake.commands import counted, stopped
from asrsd._plc.gateway.handshake.memory import ENDS, Memory, PlcTask, Progress, TaskPhase, TaskStep, Writes
from asrsd._plc.gateway.handshake.terms import WAIT, Abilities, Actions, NewBoot, Reading, Save, Write, Wrote

LOST_MEMORY = "The PLC has lost its memory"
MAX_RESETS = 3
"""A fault that keeps coming back within one task needs a person."""
_DONE = {
    Progress.RUNNING: "runs",
    Progress.FINISHED: "has finished",
    Progress.BY_HAND: "has ended by hand",
    Progress.FAILED: "has failed",
}


def decide(memory: Memory, plc: Reading, can: Abilities) -> Actions:
    if plc.is_mid_pulse(memory.task):
        return (Write(Writes.RELEASE, memory.task),)
    if task := memory.task_out:
        return (_failed if memory.phase is TaskPhase.FAILED else _follow)(memory, task, plc, can)
    if memory.left_canary and plc.wiped:
        return (NewBoot(LOST_MEMORY),)
    if surprise := _surprise(memory, plc):
        return (Save(surprise),)
    if memory.busy and (memory.interrupted or plc.mode != "automatic"):
        return (Save(stopped(memory, "aborted")),)
    if memory.busy and _is_skipped(memory.steps[memory.done], can):
        return (Save(counted(memory, memory.done + 1)),)
    if (progress := plc.progress(None)) is not Progress.IDLE:
        return _not_idle(memory, plc, can, progress)
    if memory.busy:
        return _begin(memory, plc, can)
    return _once(memory, plc, can, Writes.CLEAR) or _saved(memory, replace(memory, shown=progress))


def let_go(memory: Memory, progress: Progress) -> Memory:
    """The gateway follows the task no further. From here on, any other progress of it is a surprise."""
    return replace(memory, phase=TaskPhase.NONE, failure=None, outcome=progress, shown=progress)


def answer_to(progress: Progress, plc: Reading, can: Abilities) -> Writes:
    if progress is Progress.FAILED:
        return Writes.KEEP if can.whole_moves and plc.loaded else Writes.DELETE
    return Writes.ACKNOWLEDGE


def _saved(memory: Memory, changed: Memory) -> Actions:
    return WAIT if changed == memory else (Save(changed),)


def _write(memory: Memory, can: Abilities, what: Writes) -> Actions:
    """Saves the memory, and then writes."""
    message = can.message_after(memory.message) if can.has_message_id(what) else None
    save = Save(memory if message is None else replace(memory, message=message))
    return save, Write(what, memory.task, message), *(() if can.reads_back(what) else (Wrote(what),))


def _once(memory: Memory, plc: Reading, can: Abilities, what: Writes) -> Actions:
    """Writes, unless that has been done."""
    is_shown, is_noted = plc.shows(what, memory.task), can.reads_back(what) or what in memory.written
    if is_noted and (is_shown or not (can.reads_back(what) or what is Writes.CLEAR)):
        return WAIT
    actions = _write(memory, can, what)
    return actions[1:] if actions[0] == Save(memory) else actions


def _answer(memory: Memory, plc: Reading, can: Abilities, progress: Progress) -> Actions:
    """A PLC may ignore a pulse while an operator has the crane, so it gets another when it is handed back."""
    what = answer_to(progress, plc, can)
    if progress is Progress.FAILED and not can.reads_back(what) and plc.is_manual != memory.was_manual:
        return (
            Save(replace(memory, was_manual=plc.is_manual, written=memory.written if plc.is_manual else ())),
        )
    return _once(memory, plc, can, what)


def _release(memory: Memory, plc: Reading) -> Actions:
    """A delete must not stay set while the PLC runs, where it would hide the next fault."""
    is_set = any(plc.shows(what, memory.task) for what in (Writes.DELETE, Writes.KEEP))
    is_due = is_set and not plc.shows(Writes.RELEASE, memory.task)
    return (Write(Writes.RELEASE, memory.task),) if is_due else WAIT


# Between tasks


def _surprise(memory: Memory, plc: Reading) -> Memory | None:
    """What the PLC does unasked may move a load. Out of automatic, an operator may give it tasks."""
    progress, is_automatic = plc.progress(None), plc.mode == "automatic"
    if memory.task and memory.outcome not in (None, Progress.FINISHED, Progress.BY_HAND):
        own = plc.progress(memory.task)
        runs = own is Progress.RUNNING and is_automatic and plc.settled
        if own is not memory.outcome and (runs or own is Progress.FINISHED):
            return _ran_on(memory, memory.task, plc, own)
    if not is_automatic or memory.shown in (None, progress):
        return None
    # A PLC may stay busy for a little while after it has shown the end of a task.
    if progress in ENDS or (progress is Progress.RUNNING and plc.settled and memory.shown not in ENDS):
        text = f"The PLC {_DONE[progress]} a task that it was not given: {plc.evidence()}"
        return stopped(replace(memory, shown=progress, written=()), _unexpected(progress), text)
    return None


def _ran_on(memory: Memory, task: PlcTask, plc: Reading, progress: Progress) -> Memory:
    text = f"The PLC {_DONE[progress]} task {task.number}, {task}, after it was given up: {plc.evidence()}"
    return stopped(replace(let_go(memory, progress), written=()), _unexpected(progress), text)


def _unexpected(progress: Progress) -> str:
    return "unexpected_task" if progress is Progress.RUNNING else "unexpected_end"


def _is_skipped(step: TaskStep, can: Abilities) -> bool:
    """Travel without a load only saves time later, so a PLC with no such task stays where it is."""
    return step.do == "move" and bool(step.at) and not can.travels


def _not_idle(memory: Memory, plc: Reading, can: Abilities, progress: Progress) -> Actions:
    """Whatever shows here is saved or reported already, or is no task of this boot."""
    if progress is Progress.UNKNOWN:
        return WAIT
    if progress is not memory.shown and (progress in ENDS or plc.mode != "automatic" or not memory.shown):
        return (Save(replace(memory, shown=progress, written=())),)
    if progress is Progress.RUNNING:
        return _release(memory, plc)
    if progress is Progress.FAILED and not (plc.may_delete and (memory.busy or not can.asks_daemon)):
        return WAIT
    return _answer(memory, plc, can, progress)


# Before the start


def next_task(memory: Memory, can: Abilities) -> PlcTask:
    step, *later = memory.steps[memory.done :]
    number, message = can.number_after(memory.number), can.message_after(memory.message)
    if can.whole_moves and step.do == "drop" and memory.source:
        return PlcTask(memory.number if can.keeps_number else number, (step,), memory.source, message)
    is_pair = can.whole_moves and step.do == "pick" and later and later[0].do == "drop"
    return PlcTask(number, (step, later[0]) if is_pair else (step,), message=message)


def _begin(memory: Memory, plc: Reading, can: Abilities) -> Actions:
    task = next_task(memory, can)
    first, last = task.steps[0], task.steps[-1]
    if first.do != "move" and plc.loaded != (first.do == "drop"):
        return (Save(stopped(memory, "fork_occupied" if plc.loaded else "fork_empty")),)
    if objection := can.objection(task):
        return (Save(stopped(memory, "bad_command", objection)),)
    if last.do == "drop" and last.at in plc.full and (first is last or first.at != last.at):
        # A pick cannot fail with `station_full`. After `aborted`, the daemon plans again.
        return (Save(stopped(memory, "station_full" if first is last else "aborted")),)
    if clear := _clear(memory, task, plc, can):
        return clear
    if plc.progress(task) is not Progress.IDLE:
        # The PLC still shows this number as finished, from before the numbers wrapped or were lost.
        helps = plc.progress(replace(task, number=can.number_after(task.number))) is Progress.IDLE
        return (Save(replace(memory, number=task.number, source=None)),) if helps else WAIT
    if not plc.ready or not (can.is_acknowledged or plc.start_is_low):
        return WAIT
    if not plc.shows(Writes.BODY, task):
        return (Write(Writes.BODY, task),)
    armed = replace(
        replace(memory, written=(), resumed=0, outcome=None, shown=None),
        number=task.number,
        message=task.message,
        phase=TaskPhase.ARMED,
        task=task,
        first_step=memory.done,
        armed_at=(plc.loaded, *plc.position),
        source=first.at if len(task.steps) == 2 else memory.source,
        left_canary=True,
    )
    return (Save(armed), *_start(armed, task))


def _clear(memory: Memory, task: PlcTask, plc: Reading, can: Abilities) -> Actions:
    """A map may clear the body too. Once the next body is in its place, that must stay."""
    is_noted = can.reads_back(Writes.CLEAR) or Writes.CLEAR in memory.written
    if is_noted and plc.shows(Writes.BODY, task) and plc.shows(Writes.REST, memory.task):
        return WAIT
    return _once(memory, plc, can, Writes.CLEAR)


def _start(memory: Memory, task: PlcTask) -> Actions:
    return Write(Writes.START, task), Save(replace(memory, phase=TaskPhase.STARTED))


# After it


def _follow(memory: Memory, task: PlcTask, plc: Reading, can: Abilities) -> Actions:
    progress = plc.progress(task)
    if progress is Progress.RUNNING:
        return _running(memory, task, plc, can)
    if progress is Progress.FAILED:
        return _note_failure(memory, task, plc)
    if progress in ENDS:
        result = _result(memory, task, plc, progress)
        return _write(result, can, Writes.ACKNOWLEDGE) if result else WAIT
    if plc.wiped and plc.settled:
        return (NewBoot(LOST_MEMORY),)
    if progress is Progress.IDLE:
        return WAIT if plc.wiped else _not_taken(memory, task, plc, can)
    if plc.settled and plc.progress(None) is not Progress.UNKNOWN:
        return (NewBoot(f"The PLC shows another task in place of task {task.number}: {plc.evidence()}"),)
    return WAIT


def _running(memory: Memory, task: PlcTask, plc: Reading, can: Abilities) -> Actions:
    seen = replace(
        memory,
        phase=TaskPhase.STARTED,
        done=_done_by_sensor(memory, task, plc),
        interrupted=memory.interrupted or plc.mode != "automatic",
        failure=None,
    )
    release = _release(memory, plc) if memory.resumed else WAIT
    return _saved(memory, seen) or release or _once(memory, plc, can, Writes.TAKEN)


def _done_by_sensor(memory: Memory, task: PlcTask, plc: Reading) -> int:
    """Only the fork's sensor tells that a whole move has made its pick."""
    return memory.first_step + 1 if len(task.steps) == 2 and plc.loaded else memory.done


def _result(memory: Memory, task: PlcTask, plc: Reading, progress: Progress) -> Memory | None:
    """None while the sensor may still be on its way."""
    ended = let_go(memory, progress)
    if progress is Progress.BY_HAND:
        return stopped(ended, "done_by_hand", f"Task {task.number} was ended by hand at the PLC")
    last = task.steps[-1]
    if last.do == "move":
        return counted(ended, memory.first_step + 1)
    if plc.loaded == (last.do == "pick"):
        return counted(replace(ended, source=None), memory.first_step + len(task.steps))
    text = f"The PLC finished task {task.number}, but its fork is {'loaded' if plc.loaded else 'empty'}"
    return stopped(ended, "fork_mismatch", text) if plc.settled else None


def _not_taken(memory: Memory, task: PlcTask, plc: Reading, can: Abilities) -> Actions:
    """The PLC is idle. Either it has yet to take the task, or it has run and forgotten it."""
    is_withdrawn = memory.phase is TaskPhase.WITHDRAWN
    if is_withdrawn and (clear := _once(memory, plc, can, Writes.CLEAR)):
        return clear
    if plc.shows(Writes.START, task):
        if is_withdrawn:
            return WAIT
        if plc.mode == "automatic":
            return _saved(memory, replace(memory, phase=TaskPhase.STARTED))
        phase = TaskPhase.WITHDRAWN if can.withdraws else memory.phase
        return _saved(memory, replace(memory, phase=phase, interrupted=True))
    if not (memory.phase is TaskPhase.ARMED and plc.is_unsent(task)):
        if not plc.settled:
            return WAIT
        has_arrived = memory.phase is TaskPhase.STARTED and not plc.start_may_be_lost
        if has_arrived or _may_have_run(memory, task, plc):
            return (NewBoot(f"The PLC no longer knows task {task.number}"),)
    if is_withdrawn or plc.mode != "automatic":
        return (Save(stopped(let_go(memory, Progress.IDLE), *(memory.failure or ("aborted", None)))),)
    if not plc.shows(Writes.BODY, task):
        return (NewBoot(f"The PLC's command block no longer holds task {task.number}"),)
    return _start(memory, task) if plc.ready else WAIT


def _may_have_run(memory: Memory, task: PlcTask, plc: Reading) -> bool:
    """A single step changes the fork. A whole move leaves it empty, and only the position can tell."""
    loaded, *position = memory.armed_at
    return plc.loaded != loaded or (len(task.steps) == 2 and list(plc.position) != position)


# After a failure


def _note_failure(memory: Memory, task: PlcTask, plc: Reading) -> Actions:
    if _may_have_dropped(memory, task, plc):
        return (NewBoot(f"Task {task.number} stopped unwatched, and may have moved its load"),)
    error = plc.error(task)
    if error is None and not plc.settled:
        return WAIT  # The reason may be on its way.
    failed = replace(
        memory,
        phase=TaskPhase.FAILED,
        failure=(error or "plc_error", plc.fault_text()),
        done=_done_by_sensor(memory, task, plc),
        armed_at=(plc.loaded, *plc.position),
        written=(),
    )
    return (Save(failed),)


def _may_have_dropped(memory: Memory, task: PlcTask, plc: Reading) -> bool:
    """A whole move that stops with an empty fork has done either nothing or everything."""
    seems_unmoved = len(task.steps) == 2 and not plc.loaded and memory.done == memory.first_step
    return seems_unmoved and not plc.watched and plc.error(task) == "aborted"


def _failed(memory: Memory, task: PlcTask, plc: Reading, can: Abilities) -> Actions:
    """On some PLCs a failure is only an alarm, and the task runs on once that has passed."""
    progress, (error, text) = plc.progress(task), memory.failure or ("plc_error", None)
    report = (Save(stopped(let_go(memory, progress), error, text)),)
    if progress is Progress.FAILED:
        if can.asks_daemon:
            words = f"Task {task.number} has failed with {error}, and stays in the PLC until the next command"
            return (
                Save(stopped(let_go(memory, progress), "plc_error", f"{words}: {text or plc.evidence()}")),
            )
        if not plc.may_delete or (memory.resumed >= MAX_RESETS and not can.asks_operator):
            return _saved(memory, replace(memory, written=()))
        delete = _answer(memory, plc, can, progress)
        return delete or (report if plc.settled and not can.resumes else WAIT)
    if plc.wiped:
        return (NewBoot(LOST_MEMORY),) if plc.settled else WAIT
    if progress is Progress.IDLE or _counts_as_finished(memory, task, plc):
        return report if plc.settled or not can.resumes else WAIT
    if progress is Progress.UNKNOWN:
        return report if plc.settled else WAIT
    # A PLC may stay busy for a little while after a delete.
    if progress is Progress.BY_HAND or can.resumes or can.asks_operator:
        if progress is Progress.RUNNING and not plc.settled and not _may_have_run(memory, task, plc):
            return WAIT
        again = replace(memory, phase=TaskPhase.STARTED, failure=None, written=(), resumed=memory.resumed + 1)
        return (Save(again),)
    return (Save(_ran_on(memory, task, plc, progress)),) if plc.settled or progress in ENDS else WAIT


def _counts_as_finished(memory: Memory, task: PlcTask, plc: Reading) -> bool:
    """Some PLCs show a deleted task as their last one finished."""
    is_unmoved = not _may_have_run(memory, task, plc) and (plc.watched or len(task.steps) == 1)
    return plc.progress(task) is Progress.FINISHED and plc.progress(None) is Progress.IDLE and is_unmoved
