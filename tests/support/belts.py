"""A site with a conveyor loop, and a virtual clock for the simulated conveyors."""

import heapq
import itertools
from pathlib import Path

from asrsd._files.site.config import parse_config

LOOP = (Path(__file__).parents[2] / "config" / "sites" / "loop.toml").read_text()


def loop_site():
    return parse_config(LOOP).layout


class Agenda:
    """It also serves as a floor's driver."""

    def __init__(self):
        self.now, self._due, self._order = 0.0, [], itertools.count()

    def after(self, delay_s, act):
        heapq.heappush(self._due, (self.now + delay_s, next(self._order), act))

    def run(self, seconds):
        until = self.now + seconds
        while self._due and self._due[0][0] <= until:
            self.now, _, act = heapq.heappop(self._due)
            act()
        self.now = until

    def sensed(self, crane):
        pass
