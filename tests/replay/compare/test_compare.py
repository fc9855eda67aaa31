"""`asrsd replay` and `asrsd compare`, run as a person runs them."""

import json
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path
from textwrap import dedent

import pytest

from tests.support.small_site import SITE

# Stores in columns 1, 1, 1, 1 and 2 and one retrieval from column 1, with the crane at rest each time.
STREAM = (
    "time,type,load,deadline\n"
    + "".join(f"{100 * n},store,P{n},\n" for n in range(5))
    + "500,retrieve,P0,501\n"
)
PLUGINS = {
    "farthest": """
        from asrsd.plugin import Offer, StoragePolicy
        import numpy as np

        class Farthest(StoragePolicy):
            def offer(self, store):
                print("chatter")
                return Offer(store.free[-1:], np.zeros(1))
    """,
    "raising": """
        from asrsd.plugin import StoragePolicy

        class Raising(StoragePolicy):
            def offer(self, store):
                raise ValueError("<script>alert(1)</script>")
    """,
    "crashing": """
        import os
        from asrsd.plugin import StoragePolicy

        class Crashing(StoragePolicy):
            def offer(self, store):
                os._exit(7)
    """,
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compare")
    (folder / "site.toml").write_text(SITE.replace("[policy]", '[policy]\nplugin_dir = "."'))
    (folder / "<b>log.csv").write_text(STREAM)
    for name, source in PLUGINS.items():
        (folder / f"{name}.py").write_text(dedent(source))
    return folder


def asrsd(folder, command, options="", stream="<b>log.csv"):
    words = [Path(sys.executable).with_name("asrsd"), command, stream, "-c", "site.toml", *options.split()]
    return subprocess.run(words, cwd=folder, capture_output=True, text=True, check=False, timeout=120)


@pytest.fixture(scope="module")
def compared(folder):
    options = "--storage farthest,closest-open,raising --routing single --rate 1,100 --report r.html --json"
    done = asrsd(folder, "compare", options)
    assert done.returncode == 0, done.stderr
    return {(run["storage"], run["rate"]): run for run in json.loads(done.stdout)}


def test_savings_are_against_the_first_pair(compared):
    far, near = compared["farthest", 1], compared["closest-open", 1]
    assert (far["travel_s"], near["travel_s"]) == (2 * (4 * 5 + 4 + 5), 2 * (4 * 1 + 2 + 1))
    assert (far["saving"], near["saving"]) == (0, pytest.approx(1 - 14 / 58, abs=1e-6))
    assert (far["loaded_s"], far["loaded_bound_s"], near["loaded_s"]) == (29, 7, 7)
    assert near["late"] == 1


def test_a_higher_rate_makes_queues(compared):
    calm, rushed = compared["closest-open", 1], compared["closest-open", 100]
    assert calm["wait_s"]["max"] == 6
    assert rushed["wait_s"]["max"] > 25
    assert rushed["crane_use"] == 1


def test_a_row_of_the_comparison_is_what_replay_gives(folder, compared):
    alone = json.loads(
        asrsd(folder, "replay", "--storage farthest --routing single --rate 100 --json").stdout
    )
    assert alone.items() <= compared["farthest", 100].items()


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = [], set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attrs}

    def handle_data(self, data):
        self.text += data


def test_the_report_stands_alone_and_keeps_users_text_as_text(folder, compared):
    page = Page((folder / "r.html").read_text("utf-8"))
    assert "closest-open + single takes 75.9% less crane travel than farthest + single" in page.text
    assert "At rate 100 the cranes saturate" in page.text
    assert page.tags.count("svg") == 3 + 3  # Waits, queues and rates, and a rack face for each pair.
    assert "<b>log.csv" in page.text
    assert "<script>alert(1)</script>" in page.text
    assert "script" not in page.tags
    assert not page.attributes & {"src", "href"}


def test_a_crashing_policy_costs_only_its_own_row(folder):
    done = asrsd(folder, "compare", "--storage closest-open,crashing")
    assert done.returncode == 1
    assert "crashing + fcfs did not finish: its process ended with status 7" in done.stderr
    assert [line.split()[:2] for line in done.stdout.splitlines() if "baseline" in line] == [
        ["closest-open", "fcfs"]
    ]


@pytest.mark.parametrize(
    "command, options, message",
    [
        ("compare", "--storage closest-opn", "did you mean closest-open?"),
        ("compare", "--routing fcfs --rate 1,0", "--rate 0"),
        ("replay", "--trace <b>log.csv", "would overwrite an input"),
    ],
)
def test_mistakes_are_refused_before_any_run(folder, command, options, message):
    done = asrsd(folder, command, options)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_a_german_log_replays_through_options(folder):
    log = "Lager\nZeit;Art;LE;Prüfer\n02.03.2027 08:00;Auslagerung;007;x\n01.03.2027 08:00;101;008;y\n"
    (folder / "lager.csv").write_text(log, "cp1252")
    options = "--column time=Zeit --column type=Art --column load=LE --movement store=101,102"
    done = asrsd(folder, "replay", f"{options} --movement retrieve=Auslagerung --infer-stock", "lager.csv")
    assert "2: 2 completed" in done.stdout
    assert "'Prüfer'" in done.stderr
