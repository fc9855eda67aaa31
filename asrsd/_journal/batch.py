"""The rows of one transaction."""

from dataclasses import dataclass, field


@dataclass(slots=True)
class RequestRow:
    """What is remembered of a request, to answer a repeat of it."""

    event: str
    ended_s: float | None = None
    digest: bytes | None = None
    entry: str | None = None
    sender: str | None = None
    """The token that first sent it."""


@dataclass(slots=True)
class Rows:
    """Each list has the columns of the table of its name."""

    inputs: list[tuple[int, float, float, str, str, str | None]] = field(default_factory=list)
    events: list[tuple[int, float, str | None, str]] = field(default_factory=list)
    stock_changes: list[tuple[float, str, int, int, str]] = field(default_factory=list)
    alarm_log: list[tuple[float, str]] = field(default_factory=list)
    figures: list[tuple[int, float, str]] = field(default_factory=list)
    decisions: list[tuple[float, str, str]] = field(default_factory=list)
    notes: list[tuple[float, str, str]] = field(default_factory=list)
    orders: list[tuple[float, str | None, str, str]] = field(default_factory=list)
    requests: dict[str, RequestRow] = field(default_factory=dict)
    settings: dict[str, str] = field(default_factory=dict)
    records: dict[tuple[str, str], str | None] = field(default_factory=dict)
    """None deletes a record."""
    checkpoint: tuple[int, float, float, str] | None = None
    prune_before_s: float | None = None

    def __bool__(self) -> bool:
        return bool(self.inputs) or self.has_more_than_inputs

    @property
    def has_more_than_inputs(self) -> bool:
        """Whether it has rows that no input caused."""
        return bool(self.orders or self.settings or self.figures) or self.prune_before_s is not None
