"""What the controller asks its driver to do, and how it says no."""

from dataclasses import dataclass, field

from asrsd._core.model.advice import CycleAnswer, CycleQuestion
from asrsd._core.model.alarms import Alarm
from asrsd._core.model.crane import Command
from asrsd._core.model.event import Event, StockChange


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


@dataclass(slots=True)
class Effects:
    """Events, stock changes and commands may be published only once the input that caused them is saved."""

    events: list[Event] = field(default_factory=list)
    stock: list[StockChange] = field(default_factory=list)
    commands: list[Command] = field(default_factory=list)
    questions: list[CycleQuestion] = field(default_factory=list)
    """The driver answers each exactly once, with an empty answer if the policies fail."""
    decisions: list[Decision] = field(default_factory=list)
    alarms: list[tuple[Alarm, bool]] = field(default_factory=list)
    """Each alarm that was raised (True) or cleared."""
    notes: list[tuple[str, str]] = field(default_factory=list)
    """A load, and something for its history that no event tells."""
    refusal: Refusal | None = None
    """Why an order was not carried out."""
    result: dict[str, int] | None = None
    """What an order that was carried out has to tell."""
