"""The console's lists, by their path. Each is asked with words and days, and answers with a page of rows."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from asrsd._console import past, pictures, remedies, tables
from asrsd._console.searching import TableSearch
from asrsd._journal.engine import Engine
from asrsd._messages.fields import encode

Json = dict[str, Any]


def lists(
    engine: Engine, journal: past.Past
) -> dict[str, tuple[type[TableSearch], Callable[..., Awaitable[Json]]]]:
    return {
        "stock": (tables.StockSearch, partial(tables.stock, engine)),
        "requests": (tables.RequestSearch, partial(tables.open_requests, engine)),
        "holds": (TableSearch, partial(tables.holds, engine)),
        "blocks": (tables.BlockSearch, partial(tables.blocks, engine)),
        "alarms": (TableSearch, partial(tables.alarms, engine)),
        "past/requests": (TableSearch, partial(ended_requests, engine, journal)),
        "past/loads": (TableSearch, partial(journal.page, past.LEFT)),
        "past/alarms": (TableSearch, partial(ended_alarms, journal)),
        "past/orders": (TableSearch, partial(journal.page, past.ORDERS)),
    }


async def ended_requests(engine: Engine, journal: past.Past, search: TableSearch) -> Json:
    related = []
    for word in search.words:
        related.append(encode(await tables.loads_with_goods(engine, word.text)).decode())
        await asyncio.sleep(0)
    page = await journal.page(past.ENDED_REQUESTS, search, related)
    for row in page["rows"]:
        goods, sequence = row.pop("goods"), row.pop("sequence") or {}
        if goods is None and row.get("load") in engine.state.index.pallet_of:
            load = engine.state.load(row["load"])
            goods = {"sku": load.sku, "lot": load.lot}
        row |= {name: (goods or {}).get(name) for name in ("sku", "lot")}
        row |= {name: sequence.get(name) for name in ("group", "position")}
    return page


async def ended_alarms(journal: past.Past, search: TableSearch) -> Json:
    titles = {code.value: advice.title.casefold() for code, advice in remedies.ADVICE.items()}
    related = [
        encode([code for code in titles if word.text in titles[code]]).decode() for word in search.words
    ]
    page = await journal.page(past.ENDED_ALARMS, search, related)
    for row in page["rows"]:
        row |= {
            "title": remedies.title(row["code"], row["subject"]),
            "stops": row["code"] in pictures.STOPPING,
        }
    return page
