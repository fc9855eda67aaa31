"""The two heartbeats: whether the PLC's program runs, and the gateway's own sign of life."""

from asrsd._plc.gateway.maps.conditions import Values
from asrsd._plc.gateway.maps.signal_map import SignalMap
from asrsd._plc.gateway.maps.signals import Signal, Value


class Heartbeats:
    """For one connection."""

    def __init__(self, plc_map: SignalMap, first: Values, now_s: float, listen_first: bool) -> None:
        """With `listen_first`, nothing is written until it is clear that no other gateway writes."""
        self._settings, self._theirs, self._ours = plc_map.file.heartbeat, plc_map.plc_beat, plc_map.own_beat
        self._last, self._began_s = first, now_s
        self._beat_s: float | None = None
        self._listen_s = 1.5 * self._settings.every_s
        self._listening = listen_first and self._ours is not None
        self._due_s = now_s + (self._listen_s if self._listening else 0)
        self._count = int(first[self._ours.name]) if self._ours else 0
        self._rivals = 0

    def observe(self, values: Values, now_s: float) -> None:
        if self._theirs and values[self._theirs.name] != self._last[self._theirs.name]:
            self._beat_s = now_s
        if self._listening and self._ours and values[self._ours.name] != self._last[self._ours.name]:
            self._due_s, self._rivals = now_s + self._listen_s, self._rivals + 1
        self._listening &= now_s < self._due_s
        self._last = values

    def is_alive(self, now_s: float) -> bool:
        is_beating = self._beat_s is not None and now_s - self._beat_s < self._settings.timeout_s
        return not self._listening and (is_beating or self._theirs is None)

    def has_run_since(self, time_s: float, now_s: float) -> bool:
        """Whether the PLC's program is known to have run after that time."""
        return (now_s if self._theirs is None else self._beat_s or 0) > time_s

    def trouble(self, now_s: float) -> str | None:
        """Why it is not alive, once that is more than the wait for a first beat."""
        if self._listening:
            return (
                "another program writes the gateway's heartbeat; a PLC has only one gateway"
                if self._rivals > 1
                else None
            )
        if self._theirs and now_s - (self._beat_s or self._began_s) >= self._settings.timeout_s:
            return f"its heartbeat, {self._theirs.key}, has not changed for {self._settings.timeout_s:g} s"
        return None

    def due(self, now_s: float) -> dict[Signal, Value]:
        """What to write now. A single bit toggles, and a number counts."""
        if self._ours is None or self._listening or now_s < self._due_s:
            return {}
        self._due_s = now_s + self._settings.every_s
        most = self._settings.max or self._ours.limits[1]
        self._count = self._count + 1 if 0 <= self._count < most else 0
        return {self._ours: self._ours.convert(self._count)}
