"""A period of the journal as a stream, with the stock that it began from."""

import json
from bisect import bisect, insort
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from asrsd._core.controller.inputs import Submit
from asrsd._core.controller.state.records import Where
from asrsd._core.model.errors import InputError
from asrsd._core.model.request import GOODS_FIELDS, Request, StockItem
from asrsd._journal.reader import Reader
from asrsd._journal.rerun import Rerun, recorded
from asrsd._messages.fields import iso

_NOT_DONE = ("rejected", "failed", "cancelled")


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
        # The file's order tells the loads' ages well enough, unless one load's own date must fit in.
        dated = state.site.tolerance_s > 0 or any(
            load.received is not None for pallet in state.pallets.values() for load in pallet.loads
        )
        for pallet in state.pallets.values():
            slot = next((name for name in (pallet.at, pallet.order.slot) if name in state.site.slots), None)
            for load in pallet.loads if pallet.where is not Where.MISSING and not pallet.stray else ():
                put = state.put_of.get(load.id)
                if not (put and put.request.type == "store"):
                    goods = {name: getattr(load, name) for name in GOODS_FIELDS}
                    goods["fill"] = load.fill if load.fill < 1 else None
                    if dated and load.received is None:
                        goods["received"] = load.accepted_at
                    found.append((load.number, StockItem(load.id, slot=slot, **goods)))
        return [item for _, item in sorted(found)]

    def requests(self) -> Iterator[tuple[float, Request]]:
        """Those still open at the start come first. Times never run back, even where the wall clock did.

        A group's positions are counted again, or a replay would wait for those that are left out.
        """
        if self._as_sent:
            yield from self._sent()
            return
        grouped = [request for _, request in self._sent() if request.group and self._ended_well(request.id)]
        positions, later = iter(_without_gaps(grouped)), self._later_changes()
        for time, sent in self._sent():
            if request := self._as_done(sent):
                position = next(positions) if request.group else None
                yield (
                    time,
                    replace(request, position=position, by_operator=False, **later.get(request.id, {})),
                )

    def _later_changes(self) -> dict[str, dict[str, Any]]:
        """By request: what a scanner measured of its load, and the product or lot that an amend gave it."""
        store_of: dict[str | None, str] = {}
        changes: dict[str, dict[str, Any]] = {}
        for _, request in self._sent():
            if request.type == "store" and self._ended_well(request.id):
                store_of[request.load] = request.id
            changed = store_of.get(request.load) if request.type == "arrive" else request.request
            if changed and self._ended_well(request.id):
                names = ("height_m", "weight_kg") if request.type == "arrive" else ("sku", "lot")
                given = {name: value for name in names if (value := getattr(request, name))}
                changes.setdefault(changed, {}).update(given)
        return changes

    def _ended_well(self, request: str) -> bool:
        """So far: one that is still open counts too."""
        row = self._journal.request(request)
        return row is None or json.loads(row.event)["status"] not in _NOT_DONE

    def _sent(self) -> Iterator[tuple[float, Request]]:
        time = self._start
        for task in sorted(self._state.tasks.values(), key=lambda task: task.seq):
            yield time, task.request
        for entry in recorded(self._journal, self._after, Submit.__name__):
            if self._until is not None and entry.now >= self._until:
                return
            time = max(time, entry.now)
            if isinstance(entry.cause, Submit):
                yield time, entry.cause.request

    def corrections(self) -> int:
        """How often an operator corrected the record. A stream cannot say that."""
        query = """
            SELECT count(*) FROM inputs WHERE number > ?1 AND (?2 IS NULL OR now < ?2)
            AND kind IN ('Locate', 'Reconcile', 'Undo', 'Hold')"""
        return int(self._journal.first(query, self._after, self._until))

    def _as_done(self, request: Request) -> Request | None:
        row = self._journal.request(request.id)
        if row is None:
            return request
        event = json.loads(row.event)
        if event["status"] in _NOT_DONE:
            self.left_out[event["status"]] += 1
            return None
        amended = self._journal.request(request.request) if request.request else None
        if amended and json.loads(amended.event)["type"] == "retrieve":
            request = replace(request, sku=None, lot=None)  # The retrieval names the load that these chose.
        is_idle = request.request is not None and (
            not self._ended_well(request.request)
            or request == Request(request.id, "amend", request=request.request, meta=request.meta)
        )
        if request.type in ("cancel", "arrive") or is_idle:
            self.left_out[request.type] += 1
            return None
        if request.type not in ("retrieve", "amend"):
            return request
        station = self._state.site.stations.get(request.station or "")
        name = station.name.removeprefix(f"{station.aisle}-") if station else request.station
        return replace(
            request, load=event["load"] if request.type == "retrieve" else request.load, station=name
        )


def _without_gaps(grouped: list[Request]) -> list[int]:
    """Each request's rank in its group. A position that comes again starts a new group of that name."""
    latest: dict[str | None, list[int]] = {}
    groups = []
    for request in grouped:
        if request.position in latest.setdefault(request.group, []):
            latest[request.group] = []
        insort(latest[request.group], request.position or 0)
        groups.append(latest[request.group])
    return [bisect(group, request.position or 0) for request, group in zip(grouped, groups, strict=True)]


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
