"""Once the faults have ended, no crane does the same thing over and over while nothing comes of it."""

from collections import Counter

from asrsd._core.model.event import FINAL
from asrsd._soak.command_rules import is_staging
from asrsd._soak.said import Exchange
from asrsd._soak.world import World, require

_MOST_REPEATS = 12
"""A station is tried again after ever longer waits. This many outlast any fault, and any operator's break."""
_WORK = ("store", "retrieve", "move")


class ProgressRules:
    def __init__(self, world: World) -> None:
        self._world = world
        self.steps = 0
        """Grows whenever accepted work ends, or a load is found or written off."""
        self._given: Counter[str] = Counter()

    def saved(self, exchange: Exchange) -> None:
        effects = exchange.effects
        ended = any(e.status in FINAL and e.accepted_seq and e.type in _WORK for e in effects.events)
        if ended or any(change.change in ("found", "gone") for change in effects.stock):
            self.steps += 1
            self._given.clear()
        for decision in effects.decisions if self._world.calm else ():
            if not is_staging(decision):  # That has limits of its own.
                steps = ", ".join(
                    f"{step.do} {step.load or 'to'} {step.at}" for step in decision.command.steps
                )
                self._given[steps] += 1
                require(self._given[steps] <= _MOST_REPEATS, f"a command repeats without progress: {steps}")
