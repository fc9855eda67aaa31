"""`asrsd init`, the example sites, and `asrsd check --broker`."""

import asyncio
import json
import re
import tomllib
from pathlib import Path

import pytest

from asrsd._cli.init import init
from asrsd._core.model.errors import InputError
from asrsd._files.site.config import parse_config, read_config
from asrsd._mqtt.survey import survey
from asrsd._policy_host.loader import KINDS, available, folders_of
from tests.support.live import asrsd, wait_for
from tests.support.site_keys import site_keys
from tests.support.sites import site_text

EXAMPLES = sorted((Path(__file__).parents[2] / "config" / "sites").glob("*.toml"))
STATE = {"boot": 1, "tick": 1, "mode": "manual", "seq": 0, "done": 0, "busy": False, "loaded": False}
STATE |= {"column": 0, "level": 1}


def keys_in(table, prefix=""):
    for key, value in table.items():
        for inner in value if isinstance(value, list) else [value]:
            yield from keys_in(inner, f"{prefix}{key}.") if isinstance(inner, dict) else [prefix + key]


def test_a_new_site_file_passes_the_check(tmp_path):
    assert asrsd("init", "--site", "Nord-1", cwd=tmp_path).returncode == 0
    checked = asrsd("check", "--config", "site.toml", "--json", cwd=tmp_path)
    assert checked.returncode == 0, checked.stderr
    assert json.loads(checked.stdout).items() >= {"site": "Nord-1", "slots": 2 * 2 * 20 * 6}.items()


def test_a_new_site_file_shows_every_key_and_the_true_defaults(tmp_path):
    init(tmp_path / "site.toml")
    text = (tmp_path / "site.toml").read_text()
    everything = re.sub(r"^#(?=\S)", "", text, flags=re.MULTILINE)
    parse_config(everything)
    keys = {key.replace("gateways.A1.", "gateways.") for key in keys_in(tomllib.loads(everything))}
    keys = {".".join(key.split(".")[:2]) if key.startswith("files.") else key for key in keys}
    assert keys == site_keys().keys() - {"policy.options"}
    defaults = re.sub(r"^#(?=\w|\[api\])(?!.*for example|sides)", "", text, flags=re.MULTILINE)
    assert parse_config(defaults).model_dump() == parse_config(text).model_dump()


def test_init_never_overwrites_and_writes_nothing_unsound(tmp_path):
    (tmp_path / "mine.toml").write_text("mine")
    (tmp_path / "link.toml").symlink_to(tmp_path / "elsewhere")
    for name, site, said in [
        ("mine.toml", "main", "it exists"),
        ("link.toml", "main", "cannot write"),
        ("new.toml", 'a/"b', "should hold only letters"),
    ]:
        with pytest.raises(InputError, match=said):
            init(tmp_path / name, site)
    assert (tmp_path / "mine.toml").read_text() == "mine"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["link.toml", "mine.toml"]


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_an_example_site_is_sound(path):
    config = read_config(path)
    assert config.layout.slots
    for kind in KINDS:
        assert getattr(config.policy, kind) in available(kind, folders_of(config))


def test_the_check_tells_live_cranes_from_stale_garbled_and_unknown_ones(live):
    live.write(["A1", "A2", "A3", "A4"], tables="[timeouts]\ncrane_silent_s = 2").broker.start()
    peer = live.peer()
    peer.publish("crane/A2/state", STATE, retain=True).wait_for_publish()
    with (live.folder / "out").open("w") as out:
        checking = live.spawn("check", "--broker", "--json", stdout=out)

    def has_ended():
        for name, state in {"A1": STATE, "A3": STATE | {"busy": "perhaps"}, "a4": STATE}.items():
            peer.publish(f"crane/{name}/state", state)
        return checking.poll() is not None

    wait_for(has_ended)
    found = json.loads((live.folder / "out").read_text())["broker"]
    assert {name: crane["mode"] for name, crane in found["cranes"].items() if crane["answers"]} == {
        "A1": "manual"
    }
    assert "busy" in found["cranes"]["A3"]["problem"]
    assert (found["unknown_cranes"], found["daemon_online"]) == (["a4"], False)
    assert (checking.returncode, "no usable state from A2, A3, A4" in live.log("check")) == (1, True)


def test_the_survey_finds_a_whole_site(live):
    live.write(["A1", "A2"], tables="[timeouts]\ncrane_silent_s = 60").broker.start()
    live.peer().publish("status", {"online": True}, retain=True).wait_for_publish()
    live.simulate()
    config = read_config(live.path)
    found = asyncio.run(survey(config.broker, config.layout))
    assert found.daemon_online
    assert [crane.mode for crane in found.cranes.values()] == ["automatic"] * 2


def test_the_check_warns_of_very_many_limits_and_of_merges_that_cannot_be(tmp_path):
    rules = [f"columns = [{n}, 20]\nmax_weight_kg = {n}00" for n in range(1, 21)]
    rules += [f"levels = [{n}, 15]\nmax_height_m = {n}" for n in range(1, 16)]
    station = '{ name = "IO", column = 0, level = 1, role = "both", positions = 1 }'
    slots = "".join(f"[[aisles.slots]]\n{rule}\n" for rule in rules)
    text = site_text(
        columns=20, levels=15, stations=station, slots=slots, tables="[mixed_loading]\nenabled = true"
    )
    (tmp_path / "site.toml").write_text(text)
    first, second = json.loads(asrsd("check", "--config", "site.toml", "--json", cwd=tmp_path).stdout)[
        "warnings"
    ]
    assert ("300 different sets" in first, "A1-IO has one position" in second) == (True, True)
