"""`EngineSim` on the physical floor, where a fork takes whatever stands in front of it."""

import heapq
import itertools

from asrsd_sim._floor import Equipment, Floor
from tests.support.engine_sim import EngineSim


class FloorSim(EngineSim):
    def __init__(self, *args, equipment=None, **keywords):
        self._equipment, self._timers, self._order = equipment or Equipment(), [], itertools.count()
        self.scans = []
        super().__init__(*args, **keywords)

    def _cranes(self, rack):
        self.floor = Floor(self.site, self._equipment, self, rack, 1)
        return self.floor.cranes

    def after(self, delay_s, act):
        heapq.heappush(self._timers, (self.now_s + delay_s, next(self._order), act))

    def scanned(self, scan):
        self.scans.append(self.send("arrive", scan.label, station=scan.station, height_m=scan.height_m))
        self.floor.scan_answered(scan)

    def sensed(self, crane):
        self.hear(self.state(crane), crane)

    def report(self):
        while self._timers and self._timers[0][0] <= self.now_s:
            heapq.heappop(self._timers)[2]()
        super().report()

    def put_on(self, pallet, station="A1-IO"):
        """A pallet comes to an input, and passes its scanner if there is one."""
        self.floor.release(station, pallet)
        self.report()

    def bring(self, load, **fields):
        """Store a load, and put its pallet on the conveyor. Gives the request's id."""
        request = self.send("store", load, **fields)
        self.put_on(load, self.last(request)["station"])
        return request

    def retrieve(self, load=None, **fields):
        return self.send("retrieve", load, **fields)

    def came_out(self):
        """The pallets that cranes have set down at stations, in order."""
        return list(self.floor.set_down)

    def codes(self):
        return sorted(alarm.partition(":")[0] for alarm in self.alarms())

    def alarm(self, code):
        return next(alarm["message"] for alarm in self.order("alarms")["items"] if alarm["code"] == code)
