"""What a WMS may ask. A broker's ACL sees topics and not ops, so these have a topic of their own."""

from asrsd._daemon.control.orders import OPS, Control
from asrsd._journal.engine import Engine

QUERIES = ("events", "inventory", "requests", "stock_changes")


class Queries(Control):
    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        self.ops = {name: OPS[name] for name in QUERIES}

    def _earlier_reply(self, id: str) -> None:
        """Always answer afresh, so that an id which an operator has used never gives that order's reply."""
