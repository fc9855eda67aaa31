"""Changes to the holds on goods and the blocks on slots. The third layer of `State`."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, Literal

from asrsd._core.controller.state.records import BY_REQUEST, Block, GoodsHold
from asrsd._core.controller.state.telling import Telling
from asrsd._core.model.request import Load


class Restrictions(Telling):
    def next_cause(self, letter: str) -> str:
        self.header.cause_number += 1
        return f"{letter}{self.header.cause_number}"

    def as_held(self, load: Load) -> Load:
        reasons = self.why_held(load)
        return load if load.hold == reasons else replace(load, hold=reasons)

    def add_hold(self, reason: str, operator: str | None = None, **scope: Any) -> GoodsHold:
        """With no `operator`, it is the WMS's."""
        owner: Literal["wms", "operator"] = "operator" if operator else "wms"
        hold = GoodsHold(self.next_cause("H"), reason, self.header.now, owner, operator or "WMS", **scope)
        self.records.holds[hold.id] = hold
        self.quarantine.add(hold)
        self.unsaved.add(("holds", hold.id))
        return hold

    def end_hold(self, hold: GoodsHold) -> None:
        del self.records.holds[hold.id]
        self.quarantine.remove(hold)
        self.unsaved.add(("holds", hold.id))

    def exempt(self, hold: GoodsHold, loads: dict[str, int]) -> None:
        hold.exempt = loads
        self.unsaved.add(("holds", hold.id))

    def end_own_holds(self, load: str) -> None:
        self.quarantine.untold.discard(load)
        for hold in list(self.quarantine.own.get(load, ())):
            self.end_hold(hold)

    def hold_by_request(self, load: str, reason: str | None, by_operator: bool = False) -> None:
        """Requests keep one hold on a load for the WMS, and one for operators.

        An empty reason ends it, and None leaves it as it is. An operator's empty reason ends both.
        """
        if reason is None:
            return
        author = BY_REQUEST if by_operator else None
        for hold in list(self.quarantine.own.get(load, ())):
            is_own = hold.author == BY_REQUEST if by_operator else hold.owner == "wms"
            if is_own and hold.reason == reason:
                return
            if is_own or (hold.owner == "wms" and not reason):
                self.end_hold(hold)
        if reason:
            self.add_hold(reason, author, load=load)

    def add_block(self, block: Block) -> None:
        self.records.blocks[block.id] = block
        self.unsaved.add(("blocks", block.id))
        for name in block.slots:
            self._index.ledger.blocks_on.setdefault(name, []).append(block)
            self._block_changed(name)

    def lift_block(self, block: Block, slots: Collection[str]) -> None:
        """Take some of its slots out of a block. With the last, it ends."""
        blocks_on, lifted = self._index.ledger.blocks_on, set(slots)
        for name in list(slots):
            blocks_on[name] = [other for other in blocks_on[name] if other is not block]
            if not blocks_on[name]:
                del blocks_on[name]
            self._block_changed(name)
        block.slots = [name for name in block.slots if name not in lifted]
        if not block.slots:
            del self.records.blocks[block.id]
        self.unsaved.add(("blocks", block.id))

    def end_doubt(self, *slots: str) -> None:
        """What a count left open about these slots has been settled."""
        doubts: dict[str, list[str]] = {}
        for name in dict.fromkeys(slots):
            for block in self._index.ledger.blocks_on.get(name, ()):
                if block.found == "uncounted":
                    doubts.setdefault(block.id, []).append(name)
        for id, names in doubts.items():
            self.lift_block(self.records.blocks[id], names)

    def _block_changed(self, name: str) -> None:
        slot = self.site.slots[name]
        self.dirty_cranes.add(self.site.crane_of[slot.aisle])
        self._index.ledger.book_blocks(slot, self._index.news.free)
