"""An estimator of stays with no controller around it."""

import json
from itertools import count

from asrsd._core.model.advice import Snapshot
from asrsd.plugin import Change, ChangeKind, Load, View
from asrsd_policies._storage.stays.estimator import Estimator
from tests.support.sites import config

HOUR = 3600.0
AISLES = list(config(columns=100).layout.aisles.values())


class Warehouse:
    """Tells an estimator what happens, as the plugin host would."""

    def __init__(self):
        self.view = View(AISLES, Snapshot(0.0, {"A1": b"\1" * 400}, [], []))
        self.estimator = Estimator(self.view)
        self.numbers = count(1)

    def tell(self, kind, load):
        change = Change(kind, self.view.now, load, "A1")
        self.view._apply(change)
        self.estimator.observe(change)

    def new(self, sku=None, due=None):
        number = next(self.numbers)
        return Load(f"P{number}", sku, due, number=number, accepted_at=self.view.now)

    def store(self, sku=None, due=None):
        self.tell(ChangeKind.ACCEPTED, load := self.new(sku, due))
        return load

    def retrieve(self, load):
        self.tell(ChangeKind.REQUESTED, load)
        self.tell(ChangeKind.RETRIEVED, load)

    def pass_hours(self, hours):
        self.view.now += hours * HOUR
        if self.view.now % (50 * HOUR) == 0:
            self.estimator.learn()

    def hours(self, load):
        return self.estimator.stay(load, self.view.now).mean_s / HOUR

    def restart(self):
        self.estimator = Estimator(self.view, json.loads(json.dumps(self.estimator.save())))
