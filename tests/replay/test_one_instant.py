"""Requests of one instant are seen together."""

from asrsd._core.model.request import Request, StockItem
from asrsd._replay.replay import replay
from asrsd._replay.scenario import load_policy
from asrsd._replay.tally import Observer
from tests.support.sites import config


class Picks(Observer):
    def __init__(self):
        self.cycles = []

    def commanded(self, time_s, command):
        self.cycles.append((time_s, [step.load for step in command.steps if step.do == "pick"]))


def cycles(*stream):
    site, picks = config(), Picks()
    stock = [StockItem("old", None, "A1-L-005-01"), StockItem("other", None, "A1-L-006-01")]
    policies = load_policy(site, "storage", "closest-open"), load_policy(site, "routing", "fcfs")
    assert replay(site.layout, stream, stock, *policies, observers=[picks]).fallbacks == 0
    return picks.cycles


STORE, FETCH = Request("s", "store", "new"), Request("r", "retrieve", "old")


def test_an_idle_crane_pairs_two_requests_of_one_instant_and_sets_off_at_that_instant():
    assert cycles((5.0, FETCH), (5.0, STORE)) == [(5.0, ["new", "old"])]


def test_it_does_not_wait_for_a_later_request():
    assert [loads for _, loads in cycles((5.0, FETCH), (5.001, STORE))] == [["old"], ["new"]]


def test_the_last_line_of_an_order_goes_first_if_it_is_urgent():
    urgent = Request("u", "retrieve", "other", priority=1)
    assert [loads for _, loads in cycles((0.0, FETCH), (0.0, urgent))] == [["other"], ["old"]]


def test_a_request_that_is_replaced_within_the_instant_is_never_started():
    cancel, instead = Request("c", "cancel", request="r"), Request("i", "retrieve", "other")
    assert cycles((0.0, FETCH), (0.0, cancel), (0.0, instead)) == [(0.0, ["other"])]
