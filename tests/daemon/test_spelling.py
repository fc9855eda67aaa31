import pytest

from asrsd._daemon.control.spelling import respelt
from tests.support.sites import config


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ({"place": "north-l-001-01"}, {"place": "North-L-001-01"}),
        ({"place": "NORTH-io"}, {"place": "North-IO"}),
        ({"place": "Gone", "load": "p1"}, {"place": "gone", "load": "p1"}),
        ({"slots": ["NORTH-r-002-*", "a1-l-*", "*"]}, {"slots": ["North-R-002-*", "A1-L-*", "*"]}),
        ({"slot": "a1-l-001"}, {"slot": "a1-l-001"}),
        ({"slots": [7], "place": 7}, {"slots": [7], "place": 7}),
    ],
)
def test_places_are_taken_in_any_letter_case_and_all_else_stays_as_typed(typed, meant):
    assert respelt(config(("A1", "North")).layout, typed) == meant
