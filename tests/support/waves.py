"""The paper's problem as a site: a rack that is full but for a few openings, and one wave of requests."""

from unittest import mock

import numpy as np

from asrsd._core.model.request import Request, StockItem
from asrsd._files.site.config import read_config
from asrsd._replay.replay import replay
from asrsd._replay.scenario import load_policy
from asrsd_policies._routing import milp
from asrsd_policies._solvers.routing.offline.program import solve
from tests.support.crane_states import chebyshev, least_travel
from tests.support.routes import as_batch

ONE_PRICE = """
import numpy as np
from asrsd.plugin import Offer, StoragePolicy

class OnePrice(StoragePolicy):
    def offer(self, store):
        return Offer(store.free, np.zeros(len(store.free)))
"""
SITE = """
site = "waves"
[policy]
plugin_dir = "plugins"
storage = "one_price"
[[aisles]]
names = ["A1"]
columns = 30
levels = 10
column_width_m = 1.0
level_height_m = 2.0
stations = [{stations}]
crane = {{ speed_x_m_s = 1.0, speed_y_m_s = 1.0, fork_s = 3.0, dwell = "{dwell}", forks = {forks} }}
"""
TOGETHER = '{ name = "IO", column = 0 }'
APART = '{ name = "IN", column = 0, role = "input" }, { name = "OUT", column = 31, role = "output" }'


def without_highs():
    """Within this, `milp` keeps the route that its heuristic gives."""
    return mock.patch.object(milp._Kept, "improve", lambda kept: False)


class Wave:
    def __init__(self, folder, seed, size, openings, apart, dwell="input", forks=1):
        (folder / "plugins").mkdir(exist_ok=True)
        (folder / "plugins" / "one_price.py").write_text(ONE_PRICE)
        self.path = folder / "site.toml"
        self.path.write_text(SITE.format(stations=APART if apart else TOGETHER, dwell=dwell, forks=forks))
        self.config = read_config(self.path)
        aisle = self.config.layout.aisles["A1"]
        slots = [aisle.slots[n] for n in np.random.default_rng(seed).permutation(len(aisle.slots))]
        free, full = slots[:openings], slots[openings:]
        self.stock = [StockItem(f"old{n}", None, slot.name) for n, slot in enumerate(full)]
        self.requests = [Request(f"r{n}", "retrieve", f"old{n}") for n in range(size)]
        self.requests += [Request(f"s{n}", "store", f"new{n}") for n in range(size)]
        self.case = {
            "input": [0, 2],
            "output": [31 if apart else 0, 2],
            "dwell": dwell,
            "stores": size,
            "retrievals": [[slot.column, 2 * slot.level] for slot in full[:size]],
            "openings": [[slot.column, 2 * slot.level] for slot in free],
        }

    def least_travel_s(self):
        """For any number of forks, by a search over all of the crane's states."""
        case, home = self.case, tuple(self.case[self.case["dwell"]])
        # The two sides of the aisle have the same points, so each slot gets a number too.
        slots = [(*point, n) for n, point in enumerate(case["retrievals"] + case["openings"])]
        fetches, forks = len(case["retrievals"]), self.config.layout.aisles["A1"].crane.forks
        stations = tuple(case["input"]), tuple(case["output"]), home, home
        return least_travel(chebyshev, *stations, case["stores"], slots[:fetches], slots[fetches:], forks)

    def optimum_s(self):
        solution = solve(as_batch(self.case))
        assert solution.optimal
        return solution.travel

    def replayed_s(self, routing, observers=()):
        """The wave's travel, from the dwell point and back to it."""
        policies = (
            load_policy(self.config, "storage", "one_price"),
            load_policy(self.config, "routing", routing),
        )
        # The first row does nothing but start the clock, so that the crane is at its dwell point in time.
        stream = [(0.0, Request("early", "announce", "new0"))] + [(99.0, each) for each in self.requests]
        result = replay(self.config.layout, stream, self.stock, *policies, observers=observers)
        assert (result.completed, result.fallbacks) == (len(stream), 0)
        return result.travel_s - self.case[self.case["dwell"]][0]
