"""What the controller asks its driver to do, and how it says no."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from asrsd._core.model.advice import CycleAnswer, CycleQuestion, EntryQuestion
from asrsd._core.model.alarms import Alarm
from asrsd._core.model.conveyor import Route
from asrsd._core.model.crane import Command
from asrsd._core.model.event import Event, StockChange
from asrsd._core.model.request import Load


class Refusal(Exception):
    """A request or order that cannot be carried out. It is raised before anything has changed."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code, self.message = code, message


@dataclass(slots=True)
class Decision:
    """Why a command was sent."""

    command: Command
    requests: list[str]
    advice: CycleAnswer | None
    fallback: str | None
    """Why the policies' advice was not followed in full, if they were asked."""
    reason: str | None
    """A rule of the controller's own that shaped the cycle."""


class Effects:
    """Events, stock changes and commands may be published only once the input that caused them is saved."""

    refusal: Refusal | None = None
    """Why an order was not carried out."""
    result: dict[str, Any] | None = None
    """What an order that was carried out has to tell."""

    routes: Sequence[Route] = ()
    """Like commands, they may be published only once saved."""
    aisle_questions: Sequence[tuple[str, EntryQuestion]] = ()
    """Each with its pallet. The driver may give an `AisleAnswer`, but no pallet waits for one."""

    def __init__(self) -> None:  # A dataclass's factories take three times as long, on every input.
        self.events: list[Event] = []
        self.stock: list[StockChange] = []
        self.commands: list[Command] = []
        self.questions: list[CycleQuestion] = []
        """The driver answers each exactly once, with an empty answer if the policies fail."""
        self.decisions: list[Decision] = []
        self.alarms: list[tuple[Alarm, bool]] = []
        """Each alarm that was raised (True) or cleared."""
        self.notes: list[tuple[str, str]] = []
        """A load, and something for its history that no event tells."""
        self.left: list[Load] = []
        """Loads with a product or a lot that have left the record, as it last had them."""
