"""How an operator's choice ranks against the site file, over a restart."""

import json

import pytest

from asrsd._policy_host.choices import Choices
from asrsd._policy_host.loader import Choice
from tests.support.sites import config

MINE = Choice("storage", "mine", {"depth": 9}, "the code")


def site(storage="closest-open", mine=1, other=1):
    tables = f"[policy.options.mine]\ndepth = {mine}\n[policy.options.other]\nsince = 2027-03-0{other}"
    return config(storage=storage, tables=tables)


def restarted(choices, site_file, sound=True):
    return Choices("storage", site_file, json.loads(json.dumps(choices.saved(sound))))


@pytest.fixture
def chosen():
    choices = Choices("storage", site(), None)
    choices.activate(choices.current, on_disk=True, keep_last=False)
    choices.activate(MINE, on_disk=True, keep_last=True)
    return choices


@pytest.mark.parametrize(
    ("site_file", "name", "options"),
    [
        (site(), "mine", {"depth": 9}),
        (site(other=2), "mine", {"depth": 9}),
        (site(mine=2), "mine", {"depth": 2}),
        (site(storage="other"), "other", {"since": "2027-03-01"}),
    ],
)
def test_the_later_word_counts(chosen, site_file, name, options):
    assert restarted(chosen, site_file).current == Choice("storage", name, options)


def test_the_code_that_last_served_is_the_way_back_from_an_edit_made_while_down(chosen):
    choices = restarted(chosen, site())
    choices.activate(Choice("storage", "mine", {"depth": 9}, "new code"), on_disk=True, keep_last=False)
    assert choices.earlier == [Choice("storage", "closest-open"), MINE]


def test_a_plain_restart_adds_no_history_and_a_failing_policy_is_no_way_back(chosen):
    choices = restarted(chosen, site())
    choices.activate(MINE, on_disk=True, keep_last=False)
    assert (
        choices.earlier
        == restarted(chosen, site(), sound=False).earlier
        == [Choice("storage", "closest-open")]
    )
