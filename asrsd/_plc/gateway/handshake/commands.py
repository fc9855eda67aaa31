"""The daemon's command in the gateway's memory: taking it, counting its steps, and stopping it."""

from dataclasses import replace

from asrsd._core.model.crane import Command
from asrsd._plc.gateway.handshake.memory import Memory, TaskStep, Writes


def take(memory: Memory, command: Command, mode: str) -> Memory | None:
    """The memory with a new command, if the crane rules allow it."""
    if mode != "automatic" or memory.busy or command.boot != memory.boot or command.seq <= memory.seq:
        return None
    steps = tuple(TaskStep(step.do, step.at, step.load) for step in command.steps)
    fresh = replace(memory, done=0, error=None, fault_text=None, interrupted=False)
    return replace(fresh, seq=command.seq, steps=steps, busy=bool(steps))


def rebooted(memory: Memory, boot: int, why: str | None) -> Memory:
    """Numbers go on, so that nothing the PLC still shows is taken for a new task's."""
    kept = Memory(boot, memory.number, task=memory.task, source=memory.source, message=memory.message)
    return replace(kept, fault_text=why)


def noted(memory: Memory, what: Writes) -> Memory:
    return memory if what in memory.written else replace(memory, written=(*memory.written, what))


def counted(memory: Memory, done: int) -> Memory:
    return replace(memory, done=done, busy=done < len(memory.steps))


def stopped(memory: Memory, error: str, text: str | None = None) -> Memory:
    """The daemon holds the crane at any error that the crane rules do not list, also between commands."""
    return replace(memory, busy=False, error=error, fault_text=text)
