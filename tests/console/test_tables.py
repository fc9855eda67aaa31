import asyncio
import random

from asrsd._console import pictures, tables
from asrsd._console.tables import RequestSearch, StockSearch
from asrsd._core.model.advice import CycleAnswer
from asrsd._core.model.request import StockItem
from tests.support.sites import config

DAY_S = 24 * 3600


async def test_stock_is_searched_and_sorted_as_a_plain_filter_would_and_in_short_turns(build):
    rng, shape = random.Random(0), (("A1", "A2"), 60, 10)
    stock = [
        StockItem(
            f"P{n}",
            f"Tea-{rng.randrange(12)}",
            slot,
            lot=f"L{rng.randrange(5)}",
            expires=1.8e9 + rng.uniform(-10, 100) * DAY_S,
            hold="awaiting the lab" if n % 9 == 0 else None,
        )
        for n, slot in enumerate(rng.sample(list(config(*shape).layout.slots), 2000))
    ]
    sim = build(*shape, stock=rng.sample(stock, len(stock)))
    by_expiry, soon = sorted(stock, key=lambda item: item.expires), 1.8e9 + 30 * DAY_S
    for query, expected in (
        ({}, stock),
        ({"descending": True}, stock[::-1]),
        ({"search": "TEA-7 l3"}, [item for item in stock if (item.sku, item.lot) == ("Tea-7", "L3")]),
        ({"search": "lab", "aisle": "A2"}, [item for item in stock if item.hold and item.slot[:2] == "A2"]),
        ({"show": "held"}, stock[::9]),
        ({"show": "expired"}, [item for item in stock if item.expires < 1.8e9]),
        ({"expires_before": soon, "sort": "expires"}, [item for item in by_expiry if item.expires < soon]),
    ):
        for start in (0, 50):
            page = await tables.stock(sim.engine, StockSearch(**query, start=start))
            assert [row["load"] for row in page["rows"]] == [item.load for item in expected[start:][:50]]
            assert page["found"] == len(expected) > 0

    # The rack changes between the turns of one search.
    search, turns = asyncio.create_task(tables.stock(sim.engine, StockSearch(sort="place"))), 0
    while not search.done():
        sim.order("locate", load=f"P{(turns := turns + 1)}", place="gone")
        await asyncio.sleep(0)
    assert turns >= len(stock) / 500
    assert len(search.result()["rows"]) == 50


async def test_open_requests_say_why_they_wait_and_may_end_during_a_search(build):
    sim = build(("A1", "A2"), stock=[("OLD", "tea", "A2-L-001-01")])
    sim.order("pause", crane="A1")
    stores = [sim.send("store", f"P{n}", station="A1-IO", priority=n % 3) for n in range(30)]
    sim.send("retrieve", sku="tea", group="truck-7", position=2)

    async def rows(**query):
        return (await tables.open_requests(sim.engine, RequestSearch(**query)))["rows"]

    assert [row["request"] for row in await rows(aisle="A1")] == stores
    assert [row["priority"] for row in await rows(sort="priority", descending=True)][9:11] == [2, 1]
    assert "paused" in (await rows(request=stores[0]))[0]["waiting_for"]
    (late,) = await rows(search="TRUCK tea")
    assert "position 1 of group truck-7" in late["waiting_for"]

    search = asyncio.create_task(rows(aisle="A1"))
    await asyncio.sleep(0)
    sim.order("cancel", request=stores[-1])
    assert [row["request"] for row in await search] == stores[:-1]


async def test_a_staged_load_is_marked_in_the_rack_and_in_the_stock_list(build):
    sim = build(stock=[("P1", "S", "A1-L-008-01"), ("P2", "S", "A1-L-009-01")], policy='staging = "full"')
    near = sim.site.slots["A1-L-001-01"].index
    moves = [(("P1", near),)]
    sim.advise = lambda asked: CycleAnswer(
        asked.crane, asked.number, "mine", jobs=moves.pop() if moves else ()
    )
    sim.run(130)
    cells = pictures.slots(sim.engine.state, sim.site.aisles["A1"], 0, 40)
    assert cells[near] == ("staged", [("P1", "S")])
    assert [cell[0] for cell in cells if cell] == ["staged", "stored"]
    assert [row["load"] for row in (await tables.stock(sim.engine, StockSearch(show="staged")))["rows"]] == [
        "P1"
    ]
