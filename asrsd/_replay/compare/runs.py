"""One run of a study: what is to be replayed, and what came of it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from asrsd._core.model.errors import InputError, OperationError
from asrsd._replay.compare.designs import SiteDesign
from asrsd._replay.compare.recorder import Detail
from asrsd._replay.scenario import Staging
from asrsd._replay.tally import Result


class Business(NamedTuple):
    """How much work a run has beside the log. Only runs with the same are compared."""

    rate: float = 1.0
    growth: float = 1.0

    def __str__(self) -> str:
        return " and ".join(f"{name} {value:g}" for name, value in self._asdict().items() if value != 1)


AS_LOGGED = Business()
_SLOW = {"dos-gbh", "dos-grh", "milp"}


@dataclass(frozen=True)
class Setup:
    storage: str
    routing: str
    rate: float = 1.0
    staging: Staging = "off"
    growth: float = 1.0
    design: SiteDesign = field(default_factory=SiteDesign)

    @property
    def business(self) -> Business:
        return Business(self.rate, self.growth)

    @property
    def effort(self) -> float:
        """A rough guess at its running time, beside that of the plain rules on the log as it stands."""
        return self.growth * (1 + len({self.storage, self.routing} & _SLOW) / 2)

    @property
    def policies(self) -> str:
        return f"{self.storage} + {self.routing}" + f" with {self.staging} staging" * (self.staging != "off")

    @property
    def name(self) -> str:
        """Of the policies and the design, whatever the business."""
        joint = "with" if self.staging == "off" else "and"
        return f"{self.policies} {joint} {self.design}" if self.design else self.policies

    def __str__(self) -> str:
        return self.name if self.business == AS_LOGGED else f"{self.name} at {self.business}"


@dataclass(frozen=True)
class Run:
    setup: Setup
    result: Result
    detail: Detail


@dataclass(frozen=True)
class Overfull:
    """The rack cannot hold the opening stock. For a design or a growth, that is an answer and no fault."""

    why: str


RunOutcome = Run | Overfull | InputError | OperationError
