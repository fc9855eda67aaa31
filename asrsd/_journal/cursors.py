"""How far each consumer has come through the events and the stock changes.

The journal's own tables are the queue, so a consumer that is away costs no memory. A cursor is saved
with the next commit, whatever causes that, so after a crash its consumer may get some messages twice.
"""

from asrsd._core.controller.state.records import Header
from asrsd._journal.outbox import in_order
from asrsd._journal.reader import Reader
from asrsd._messages.outgoing import Kind, Outgoing

BROKER = "broker"
_SETTINGS: dict[Kind, str] = {"event": "published", "stock": "published stock"}
_OTHERS = "published to "


def _setting(consumer: str, kind: Kind) -> str:
    """The broker's names are older than the other consumers."""
    return _SETTINGS[kind] if consumer == BROKER else f"{_SETTINGS[kind]} to {consumer}"


class Cursors:
    def __init__(self, journal: Reader) -> None:
        self._journal = journal
        others = journal.rows("SELECT key FROM settings WHERE key GLOB ?", f"{_OTHERS}*")
        self._reached: dict[str, dict[Kind, int]] = {
            consumer: {kind: journal.setting(_setting(consumer, kind)) or 0 for kind in _SETTINGS}
            for consumer in (BROKER, *(key.removeprefix(_OTHERS) for (key,) in others))
        }

    def join(self, consumer: str, header: Header) -> None:
        """A consumer that the journal does not know yet begins with what happens from now on."""
        self._reached.setdefault(consumer, {"event": header.event_seq, "stock": header.stock_number})

    def begin_epoch(self, header: Header) -> None:
        for reached in self._reached.values():
            reached.update({"event": header.epoch_after_seq, "stock": 0})

    def advance(self, consumer: str, kind: Kind, number: int) -> None:
        reached = self._reached[consumer]
        reached[kind] = max(reached[kind], number)

    def behind(self, consumer: str, header: Header) -> int:
        reached = self._reached[consumer]
        return header.event_seq - reached["event"] + header.stock_number - reached["stock"]

    def ahead_of(self, consumer: str, epoch: str, limit: int | None = None) -> list[Outgoing]:
        """The saved messages that the consumer may not have, as they happened."""
        reached, most = self._reached[consumer], limit or -1
        events = self._journal.events(reached["event"], most)
        changes = self._journal.stock_changes(epoch, reached["stock"], most)
        return in_order(
            [Outgoing("event", text.encode(), seq) for seq, text in events],
            [(after_seq, Outgoing("stock", text.encode(), number)) for number, after_seq, text in changes],
        )[:limit]

    def settings(self) -> dict[str, str]:
        return {
            _setting(consumer, kind): str(number)
            for consumer, reached in self._reached.items()
            for kind, number in reached.items()
        }
