"""Write this folder's CSV files. The warehouse, its products and its month are all invented.

Its old control system keeps one batch to a lane, takes empty lanes in turn all round the rack, and ships
the batch that expires first, front pallet first. This shares no code with asrsd.
"""

import csv
import itertools
import random
from datetime import datetime, timedelta
from pathlib import Path

HERE = Path(__file__).parent
BAYS, HEIGHTS_M = 20, {"A": 0.2, "B": 2.3, "C": 4.4, "D": 6.0, "E": 7.6}
PRODUCTS = {  # Pallets a working day, pallets a batch, days of shelf life.
    "PASTA-500": (9, 18, 720),
    "TOMATO-400": (7, 16, 540),
    "SALT-1000": (5, 14, None),
    "OIL-750": (3, 12, 360),
    "FLOUR-1000": (3, 12, 270),
    "OATS-500": (2, 10, 300),
    **{f"SOUP-{n:02}": (0.6, 12, 540) for n in range(1, 9)},
    **{f"JAM-{n:02}": (0.25, 10, 540) for n in range(1, 13)},
    **{f"SPICE-{n:02}": (0.1, 8, 900) for n in range(1, 17)},
}
MONTH, WARM_UP_DAYS = (datetime(2027, 2, 1), datetime(2027, 3, 1)), 200


def x_m(bay):
    """A fire wall stands between bays 10 and 11."""
    return round(1.2 * bay + 0.8 * (bay > 10), 1)


def lanes():
    """An escape passage runs through bay 10 on the lowest level."""
    for bay, level, aisle, side in itertools.product(range(1, BAYS + 1), HEIGHTS_M, "12", "LR"):
        if (bay, level) != (10, "A"):
            yield aisle, side, bay, level


def slot(lane, depth):
    aisle, side, bay, level = lane
    return f"{aisle}{side}-{bay:02}-{level}{depth}"


class Warehouse:
    def __init__(self):
        self.rng, self.numbers, self.batches = random.Random(1), itertools.count(400_001), itertools.count(1)
        self.lanes = {lane: [] for lane in lanes()}  # Each lane's pallets, the back one first.
        self.in_turn, self.log = itertools.cycle(self.lanes), []

    def stock(self):
        return sorted(
            (*pallet, slot(lane, 2 - n)) for lane, two in self.lanes.items() for n, pallet in enumerate(two)
        )

    def receive(self, now, product):
        _, size, life_days = PRODUCTS[product]
        batch = f"B{next(self.batches):04}"
        best_before = f"{now + timedelta(life_days):%d.%m.%Y}" if life_days else ""
        lane = None
        for _ in range(size):
            if lane is None or len(self.lanes[lane]) == 2:
                lane = next(each for each in self.in_turn if not self.lanes[each])
            self.lanes[lane].append(pallet := (f"00{next(self.numbers)}", product, batch, best_before))
            now += timedelta(seconds=self.rng.randint(50, 90))
            self.log.append((now, "Putaway", *pallet, slot(lane, 3 - len(self.lanes[lane]))))
        return now

    def ship(self, now, product):
        holding = [lane for lane, two in self.lanes.items() if two and two[0][1] == product]
        lane = min(holding, key=lambda lane: self.lanes[lane][0])
        place = slot(lane, 3 - len(self.lanes[lane]))
        self.log.append((now, "Pick", *self.lanes[lane].pop(), place))

    def count(self, product):
        return sum(pallet[1] == product for two in self.lanes.values() for pallet in two)

    def work(self, day):
        """Four trucks leave. Before each, whatever has run low comes in."""
        rates = [rate for rate, *_ in PRODUCTS.values()]
        for hour in (6, 9, 12, 15):
            now = day + timedelta(hours=hour, minutes=self.rng.randint(0, 20))
            order = self.rng.choices(list(PRODUCTS), rates, k=self.rng.randint(6, 13))
            for product, (rate, *_) in PRODUCTS.items():
                if self.count(product) < order.count(product) + 2 * rate + 3:
                    now = self.receive(now, product)
            for n, product in enumerate(order):
                self.ship(now + timedelta(minutes=20, seconds=15 * n), product)


def write(name, header, rows, delimiter=";"):
    with (HERE / name).open("w", newline="") as file:
        csv.writer(file, delimiter=delimiter, lineterminator="\n").writerows([header.split(","), *rows])


def main():
    places = (
        (slot((aisle, side, bay, level), depth), f"C{aisle}", side, bay, number, depth, x_m(bay), height_m)
        for aisle, side, bay, level in sorted(lanes())
        for number, height_m in [(" ABCDE".index(level), HEIGHTS_M[level])]
        for depth in (1, 2)
    )
    write("locations.csv", "slot,aisle,side,column,level,depth,x_m,y_m", places, ",")
    warehouse, (first, end) = Warehouse(), MONTH
    for number in range(-WARM_UP_DAYS, (end - first).days):
        if number == 0:
            warehouse.log.clear()
            write("stock-february.csv", "Pallet,Article,Batch,Best before,Location", warehouse.stock())
        if (day := first + timedelta(number)).weekday() < 5:
            warehouse.work(day)
    rows = ((f"{now:%d.%m.%Y %H:%M:%S}", *rest) for now, *rest in warehouse.log)
    write("february.csv", "Booked,Movement,Pallet,Article,Batch,Best before,Location", rows)
    write("stock-march.csv", "Pallet,Article,Batch,Best before,Location", warehouse.stock())


if __name__ == "__main__":
    main()
