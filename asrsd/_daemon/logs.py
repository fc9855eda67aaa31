"""Logs: JSON lines on standard error, or plain lines on a terminal. Writing one never makes a crane wait."""

import atexit
import contextlib
import logging
import os
import sys
import threading
import time
from collections import deque

import structlog

from asrsd._core.controller import inputs
from asrsd._core.controller.effects import Effects
from asrsd._core.model.alarms import Alarm

MAX_QUEUED_LINES = 50_000
_WRITE_EVERY_S = 0.05

_log = structlog.get_logger()


class _QueuedLines:
    """If nobody reads standard error, the oldest lines are dropped."""

    def __init__(self) -> None:
        self._lines: deque[str] = deque(maxlen=MAX_QUEUED_LINES)
        self._writing, self._filled = False, threading.Event()
        threading.Thread(target=self._write_for_ever, daemon=True).start()
        atexit.register(self.flush)

    def msg(self, line: str) -> None:
        self._lines.append(line)
        if not self._filled.is_set():
            self._filled.set()

    debug = info = warning = error = critical = msg

    def flush(self) -> None:
        until = time.monotonic() + 1
        while (self._lines or self._writing) and time.monotonic() < until:
            time.sleep(0.01)

    def _write_for_ever(self) -> None:
        while True:
            self._filled.wait()
            time.sleep(_WRITE_EVERY_S)
            self._filled.clear()
            self._writing = True
            data = "".join([self._lines.popleft() + "\n" for _ in range(len(self._lines))]).encode(
                errors="replace"
            )
            with contextlib.suppress(OSError):
                while data:
                    data = data[os.write(2, data) :]
            self._writing = False


def configure(level: str) -> None:
    lines = _QueuedLines()
    render = (
        structlog.dev.ConsoleRenderer(sort_keys=False)
        if sys.stderr.isatty()
        else structlog.processors.JSONRenderer()
    )
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper("iso", key="time"),
            structlog.processors.format_exc_info,
            render,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(logging.getLevelNamesMapping()[level.upper()]),
        logger_factory=lambda *_: lines,
        cache_logger_on_first_use=True,
    )


def log_effects(cause: inputs.Input, effects: Effects) -> None:
    if isinstance(cause, inputs.Order):
        _log.info("order", order=_described(cause), refused=effects.refusal and effects.refusal.message)
    for event in effects.events:
        if event.error:
            _log.warning(
                event.status,
                request=event.request,
                load=event.load,
                code=event.error.code,
                why=event.error.message,
            )
        elif event.status != "started":
            _log.info(
                event.status,
                request=event.request,
                type=event.type,
                load=event.load,
                at=event.slot or event.station,
            )
    for decision in effects.decisions:
        command = decision.command
        _log.debug(
            "command",
            crane=command.crane,
            seq=command.seq,
            requests=decision.requests,
            fallback=decision.fallback,
        )
    for alarm, raised in effects.alarms:
        log_alarm(alarm, raised)


def _described(order: inputs.Order) -> str:
    if isinstance(order, inputs.Reconcile):
        return (
            f"Reconcile({len(order.counted)} counted, {len(order.missing)} missing, {len(order.gone)} gone)"
        )
    return repr(order)[:500]


def log_alarm(alarm: Alarm, raised: bool) -> None:
    if raised:
        _log.warning(
            "alarm", code=alarm.code.value, subject=alarm.subject, message=alarm.message, remedy=alarm.remedy
        )
    else:
        _log.info("alarm cleared", code=alarm.code.value, subject=alarm.subject)
