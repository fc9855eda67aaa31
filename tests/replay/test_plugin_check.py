"""`asrsd plugin new` and `asrsd plugin test`."""

import json
from pathlib import Path

import pytest

from asrsd._core.model.errors import InputError
from asrsd._files.site.config import parse_config
from asrsd._policy_host.loader import KINDS, Choice, Folders, PluginError, available
from asrsd._replay.plugin_check.cases import SAMPLE_SITE
from asrsd._replay.plugin_check.checks import PolicyChecks
from asrsd._replay.plugin_check.runner import checks_for
from asrsd._replay.plugin_check.template import write_policy
from tests.support.live import asrsd
from tests.support.plugins import COUNTER, cue, line_of, moody_source, write_plugin
from tests.support.sites import site_text

SHIPPED = [
    (kind, name)
    for kind in KINDS
    for name, package in available(kind, Folders(Path(), None)).items()
    if package == "asrsd"
]


def failures(kind, name, plugins=None, deadline_s=60.0):
    """The checks that fail, run in this process to save starting others."""
    checker, failed = PolicyChecks(), {}
    checker.load(Choice(kind, name), Folders(Path(), plugins), parse_config(SAMPLE_SITE).layout, deadline_s)
    for check, (method, *arguments) in checks_for(kind, any_rack=True).items():
        try:
            list(getattr(checker, method)(*arguments))
        except PluginError as error:
            failed[check] = str(error)
    return failed


@pytest.mark.parametrize(("kind", "name"), SHIPPED)
def test_every_shipped_policy_passes(kind, name):
    assert failures(kind, name) == {}


@pytest.mark.parametrize(("kind", "name"), [("storage", "storage-policy"), ("routing", "2_go")])
def test_a_new_policy_is_short_has_one_import_and_passes(tmp_path, kind, name):
    source = write_policy(name, kind, tmp_path / "new").read_text()
    assert (source.count("import "), len(source.splitlines()) < 40) == (1, True)
    assert failures(kind, name, tmp_path / "new") == {}
    with pytest.raises(InputError, match="exists already"):
        write_policy(name, kind, tmp_path / "new")


@pytest.mark.parametrize("name", ["../up", "", "a b", "fcfs"])
def test_a_name_that_would_not_work_is_refused(tmp_path, name):
    with pytest.raises(InputError):
        write_policy(name, "storage", tmp_path)


@pytest.mark.parametrize(
    ("sound", "flawed", "check", "words"),
    [
        ("store.free[:1]", "[store.free[1]]", "full rack", "IndexError"),
        ("store.free[:1]", "[0]", "legality", "slot 0, which was not free"),
        ("if saved else 0", "if saved else 1 // len(self.view.loads)", "empty rack", "ZeroDivisionError"),
        ('{"stored": self.stored}', '{"count": self.stored}', "memory", "KeyError"),
    ],
)
def test_a_flaw_fails_its_check(tmp_path, sound, flawed, check, words):
    plugin = write_plugin(tmp_path, "flawed", COUNTER.replace(sound, flawed))
    assert words in failures("storage", "flawed", plugin.parent)[check]


def test_a_slow_policy_fails_the_speed_check(tmp_path):
    source = COUNTER.replace("return Offer", "return __import__('time').sleep(0.03) or Offer")
    plugin, checker = write_plugin(tmp_path, "slow", source), PolicyChecks()
    checker.load(
        Choice("storage", "slow"), Folders(Path(), plugin.parent), parse_config(SAMPLE_SITE).layout, 0.25
    )
    with pytest.raises(PluginError, match="answers took"):
        list(checker.speed())


def results(*words):
    done = asrsd("plugin", "test", *words, "--json")
    return done.returncode, {each["check"]: each for each in json.loads(done.stdout)["checks"]}


def test_chance_from_elsewhere_fails_determinism_alone(tmp_path):
    source = COUNTER.replace("store.free[:1]", "[__import__('random').choice(store.free)]") + "print('hello')"
    code, checks = results(write_plugin(tmp_path, "dicey", source))
    assert (code, [name for name in checks if checks[name]["result"] != "passed"]) == (1, ["determinism"])


def test_a_hang_is_reported_with_its_line(tmp_path):
    source = moody_source("routing")
    cue(write_plugin(tmp_path, "stuck", source), "answer hangs")
    (tmp_path / "site.toml").write_text(site_text(policy='plugin_dir = "plugins"\ndeadline_s = 0.3'))
    code, checks = results("stuck", "--config", tmp_path / "site.toml")
    assert checks["speed"]["detail"].endswith(f"within 3 s (stuck.py, line {line_of(source, 'hangs')})")
    assert (code, checks["legality"]["result"]) == (1, "skipped")
