"""A period of the journal as a stream, with the stock that it began from."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from asrsd._core.controller.inputs import Submit
from asrsd._core.controller.records import Where
from asrsd._core.model.errors import InputError
from asrsd._core.model.request import Request, StockItem
from asrsd._journal.reader import Reader
from asrsd._journal.rerun import Rerun, recorded
from asrsd._mqtt.messages.fields import iso


class Period:
    """By default it holds the work that was done, in a form that any policy can do again.

    Whether a cancel comes in time, or which aisle a load is in, depends on the policy. So requests that
    moved nothing are left out, a retrieval names the load that it took, and its station is that of any aisle.
    """

    def __init__(
        self, journal: Reader, since: float | None, until: float | None, as_sent: bool = False
    ) -> None:
        self._journal, self._until, self._as_sent = journal, until, as_sent
        self.left_out: Counter[str] = Counter()
        rerun = Rerun(journal, _checkpoint_before(journal, since))
        for entry in recorded(journal, rerun.number):
            if entry.now >= since if since is not None else isinstance(entry.cause, Submit):
                break
            rerun.take(entry)
        self._state, self._after = rerun.controller.state, rerun.number
        self._start = self._state.header.now if since is None else since

    def stock(self) -> list[StockItem]:
        """Oldest first. A load on its way out, or to another slot, is where it last lay."""
        state, found = self._state, []
        for pallet in state.pallets.values():
            slot = next((name for name in (pallet.at, pallet.target) if name in state.site.slots), None)
            for load in pallet.loads if pallet.where is not Where.MISSING else ():
                put = state.index.put_of.get(load.id)
                if not (put and put.request.type == "store"):
                    fill = load.fill if load.fill < 1 else None
                    item = StockItem(
                        load.id, load.sku, slot, load.due, load.height_m, load.weight_kg, load.tags, fill
                    )
                    found.append((load.number, item))
        return [item for _, item in sorted(found)]

    def requests(self) -> Iterator[tuple[float, Request]]:
        """Those still open at the start come first. Times never run back, even where the wall clock did."""
        time = self._start
        for task in sorted(self._state.tasks.values(), key=lambda task: task.seq):
            if request := self._as_done(task.request):
                yield time, request
        for entry in recorded(self._journal, self._after, Submit.__name__):
            if self._until is not None and entry.now >= self._until:
                return
            time = max(time, entry.now)
            if isinstance(entry.cause, Submit) and (request := self._as_done(entry.cause.request)):
                yield time, request

    def corrections(self) -> int:
        """How often an operator corrected a load's place. A stream cannot say that."""
        query = (
            "SELECT count(*) FROM inputs WHERE number > ?1 AND kind = 'Locate' AND (?2 IS NULL OR now < ?2)"
        )
        return int(self._journal.first(query, self._after, self._until))

    def _as_done(self, request: Request) -> Request | None:
        row = self._journal.request(request.id)
        if self._as_sent or row is None:
            return request
        event = json.loads(row.event)
        if event["status"] in ("rejected", "failed", "cancelled"):
            self.left_out[event["status"]] += 1
            return None
        if request.type in ("cancel", "arrive"):
            self.left_out[request.type] += 1
            return None
        if request.type != "retrieve":
            return request
        station = self._state.site.stations.get(request.station or "")
        name = station.name.removeprefix(f"{station.aisle}-") if station else request.station
        return replace(request, load=event["load"], station=name)


def _checkpoint_before(journal: Reader, since: float | None) -> int:
    """Only checkpoints whose later events are all still kept will do, since those tell each outcome."""
    kept_after = (journal.first("SELECT min(seq) FROM events") or 2**62) - 1
    query = """
        SELECT number, now, coalesce(json_extract(value, '$.event_seq'), 0)
        FROM checkpoints JOIN checkpoint_records USING (number) WHERE kind = 'header' ORDER BY number"""
    checkpoints = list(journal.rows(query))
    usable = [(number, now) for number, now, seq in checkpoints if seq >= kept_after] or [checkpoints[-1][:2]]
    earlier = [number for number, now in usable if since is not None and now <= since]
    if since is not None and not earlier and journal.first("SELECT min(number) FROM inputs") != 1:
        raise InputError(f"the journal reaches back only to {iso(usable[0][1])}")
    return int(earlier[-1] if earlier else usable[0][0])
