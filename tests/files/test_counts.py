"""A count beside a record that is given by hand, for the states that a live site seldom stands in."""

from datetime import UTC

import pytest

from asrsd._core.model.request import StockItem
from asrsd._files.logs.count_doubts import Happening, Review, Taken
from asrsd._files.logs.stock_count import Part, differences
from asrsd._files.values.goods_dates import NEVER
from tests.support.sites import config

SITE = config(["A1", "A2"], columns=50).layout
SLOTS = list(SITE.slots)
X, Y, Z = SLOTS[:3]
SAVED = 1.8e9


def row(load, place, where="slot", **more):
    return {"load": load, "place": place, "where": where} | more


def reviewed(items, rows, news=(), slots=(), absent="missing", told=False):
    record, part = {each["load"]: each for each in rows}, Part(SITE, slots)
    items = [each if isinstance(each, StockItem) else StockItem(each[0], slot=each[1]) for each in items]
    review = Review(differences(items, record, part, absent), record, SITE, part)
    news = [each for each in news if each.load in review.loads_to_ask_about()]
    review.heed(review.latest_possible(Taken(SAVED, told, UTC), news), news)
    review.spare_slots()
    return review


def kinds(*args, **keywords):
    return {each.load: each.kind for each in reviewed(*args, **keywords).found}


@pytest.mark.parametrize(
    "loads, lacking, refused", [(6, 5, False), (7, 6, True), (59, 6, True), (60, 6, False), (1, 1, True)]
)
def test_a_write_off_is_refused_if_over_five_loads_and_a_tenth_or_of_an_empty_count(loads, lacking, refused):
    stock = [(f"P{n}", SLOTS[n]) for n in range(loads)]
    elsewhere = [row(f"Q{n}", slot) for n, slot in enumerate(SLOTS[-100:])]
    review = reviewed(stock[lacking:], [row(*each) for each in stock] + elsewhere, slots=["A1-*"])
    assert bool(review.objection(loads - lacking)) == refused


@pytest.mark.parametrize(
    "where, place, if_absent",
    [
        ("slot", X, {"a": "missing"}),
        ("fork", "A1", {"a": "missing"}),
        ("handling", "A1-IO", {"a": "missing"}),
        ("station", "A1-IO", {}),
        ("expected", "A1-IO", {}),
    ],
)
def test_an_unconfirmed_load_is_not_on_the_move(where, place, if_absent):
    doubted = [row("a", place, where, unconfirmed=True)]
    assert [(each.kind, each.counted) for each in reviewed([("a", Y)], doubted).found] == [
        ("moved", {"load": "a", "slot": Y})
    ]
    assert kinds([], doubted) == kinds([], doubted, slots=[X]) == if_absent
    assert kinds([], doubted, slots=["A2-*"]) == {}
    if where != "slot":
        assert kinds([("a", Y)], [row("a", place, where)]) == {"a": "on the move"}
        assert kinds([], [row("a", place, where)]) == {}


@pytest.mark.parametrize("owner, differs", [("wms", False), ("operator", True)])
def test_a_lists_hold_is_compared_with_the_wmss(owner, differs):
    held = row("a", X, hold="lab", holds=[{"reason": "lab", "owner": owner}])
    assert bool(kinds([StockItem("a", slot=X, hold="lab")], [held])) == differs


def test_never_replaces_an_expiry_and_equals_none():
    items = [StockItem("a", slot=X, expires=NEVER), StockItem("b", slot=Y, expires=NEVER)]
    assert kinds(items, [row("a", X), row("b", Y, expires="2027-03-01T00:00:00.000Z")]) == {"b": "amended"}


def test_a_slot_that_a_later_load_has_keeps_each_load_that_depends_on_it():
    rows, news = [row("new", X), row("a", Y), row("b", Z)], [Happening("new", "stored", SAVED + 1, X)]
    doubted = {"a": "slot in doubt", "b": "slot in doubt"}
    assert kinds([("a", X), ("b", Y)], rows, news) == doubted | {"new": "outdated"}
    assert kinds([("a", X), ("b", Y)], rows, news, absent="keep") == doubted


def test_a_row_outside_the_counted_part_displaces_nothing_there():
    assert kinds([("a", Y)], [row("a", X), row("b", Y)], slots=[X]) == {"a": "slot in doubt"}
    assert kinds([("a", Z)], [row("a", X), row("b", Y)], slots=[X]) == {"a": "moved"}


def test_a_count_that_has_a_shipped_load_is_older_than_its_file():
    news = [Happening("a", "retrieved", SAVED - 7200, X), Happening("new", "stored", SAVED - 7000, Y)]
    assert kinds([("a", X)], [row("new", Y)], news) == {"a": "outdated", "new": "outdated"}
    believed = {"a": "found", "new": "missing"}
    assert kinds([("a", X)], [row("new", Y)], news, told=True) == believed
    assert kinds([("a", Z)], [row("new", Y)], news) == believed
    assert kinds([("a", X)], [], [Happening("a", "retrieved", SAVED - 9, X, before_restore=True)]) == {
        "a": "found"
    }


@pytest.mark.parametrize("ago_s, recent", [(600, True), (7200, False)])
def test_what_happened_shortly_before_the_file_was_saved_is_doubted(ago_s, recent):
    news = [Happening("a", "carried", SAVED - ago_s), Happening("new", "stored", SAVED - ago_s, Z)]
    review = reviewed([("a", X)], [row("a", Y), row("new", Z)], news)
    assert [each.kind for each in review.found] == ["outdated" if recent else "moved", "missing"]
    assert any("--taken-at" in warning for warning in review.warnings) == recent


def test_later_goods_stand_while_the_place_is_corrected():
    item, news = StockItem("a", slot=Y, lot="old"), [Happening("a", "amended", SAVED + 1)]
    moved, goods = reviewed([item], [row("a", X, lot="new")], news).found
    assert (moved.kind, moved.counted) == ("moved", {"load": "a", "slot": Y})
    assert (goods.kind, goods.goods) == ("outdated", ["lot new -> old"])
