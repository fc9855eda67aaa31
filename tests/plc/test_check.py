"""The crane check, against the simulator and against gateways that each break one rule."""

import asyncio
import json

import pytest

from asrsd._core.model.errors import OperationError
from asrsd._files.site.config import read_config
from asrsd._plc.check import commanding
from asrsd._plc.check.session import Session
from tests.support.gateway import Gateway
from tests.support.live import asrsd, wait_for

PATIENT = "[timeouts]\ncommand_alarm_s = 5\ncrane_silent_s = 6"
# A flaw of the gateway, and the rule that it breaks.
FLAWS = {
    "numbers for booleans": "state_form",
    "names no station": "state_words",
    "qos 0": "delivery",
    "retains": "delivery",
    "slow heartbeat": "heartbeat",
    "tick only with heartbeats": "tick",
    "levels from 0": "moves",
    "refuses no steps": "no_steps",
    "only heartbeats": "on_change",
    "refuses unknown fields": "unknown_fields",
    "any boot": "own_boot",
    "equal seq": "higher_seq",
    "lower seq": "higher_seq",
    "queues": "while_busy",
    "obeys a late withdrawal": "while_busy",
    "skips unknown steps": "bad_command",
    "goes on after an error": "failed_step",
    "forgets its error": "error_stays",
    "blind in the rack": "empty_slot",
    "never loaded": "with_pallet",
    "obeys in manual": "manual_mode",
    "aborts silently": "manual_mode",
    "no will": "will",
    "fixed boot": "new_boot",
}


async def examine(config, gateway, **options):
    results = {}
    async with gateway.running():
        session = Session(
            config, gateway.name, gateway.hands, lambda v: results.update({v.rule: v}), **options
        )
        await session.run()
    return results


def with_outcome(results, outcome):
    return {rule for rule, result in results.items() if result.outcome == outcome}


async def test_each_flaw_breaks_its_rule_and_no_other(live, monkeypatch):
    monkeypatch.setattr(commanding, "HANDS_S", 7)
    names = {flaw: f"C{n}" for n, flaw in enumerate([None, *FLAWS])}
    live.write(names.values(), tables=PATIENT).broker.start()
    config = read_config(live.path)
    sound, *flawed = await asyncio.gather(
        *(
            examine(
                config,
                Gateway(live.broker.port, name, flaw),
                slot=f"{name}-R-002-01",
                hands_on=FLAWS.get(flaw, "will") in ("manual_mode", "will", "new_boot"),
            )
            for flaw, name in names.items()
        )
    )
    assert with_outcome(sound, "kept") == sound.keys() == set(FLAWS.values())
    found = {flaw: with_outcome(results, "broken") for flaw, results in zip(FLAWS, flawed, strict=True)}
    assert found == {flaw: {rule} for flaw, rule in FLAWS.items()}


async def test_a_crane_with_a_load_on_its_fork_gets_no_command(live):
    live.write().broker.start()
    gateway = Gateway(live.broker.port, "A1")
    gateway.loaded = True
    results = await examine(read_config(live.path), gateway, slot="A1-R-002-01")
    assert (results["moves"].why, gateway.commands) == ("there is a load on its fork", [])


@pytest.mark.parametrize("at_first", [True, False])
async def test_it_stops_when_a_daemon_is_online(live, at_first):
    live.write().broker.start()
    peer, gateway = live.peer(), Gateway(live.broker.port, "A1")
    if at_first:
        peer.publish("status", {"online": True}, retain=True).wait_for_publish()
    examining = asyncio.create_task(examine(read_config(live.path), gateway))
    if not at_first:
        await asyncio.to_thread(wait_for, lambda: gateway.commands)
        peer.publish("status", {"online": True}, retain=True)
    with pytest.raises(ExceptionGroup) as failure:
        await examining
    assert failure.group_contains(OperationError, match="is online")
    assert len(gateway.commands) in ([0] if at_first else [1, 2])


def test_the_simulator_passes_once_allowed_and_the_daemon_then_holds_it(live):
    live.write(tables=PATIENT).broker.start()
    live.simulate(speed=10)
    peer = live.peer()
    peer.expect("crane/A1/state")
    words = ("check-crane", "A1", "--slot", "A1-L-002-01", "--json", "--config", live.path)

    declined = asrsd(*words, input="\n")
    assert (declined.returncode, "will MOVE crane A1" in declined.stderr) == (1, True)
    assert not peer.on("crane/A1/command")

    allowed = asrsd(*words, input="yes\n")
    assert allowed.returncode == 0, allowed.stderr
    rules = json.loads(allowed.stdout)["rules"]
    assert [rule["rule"] for rule in rules if rule["outcome"] != "kept"] == [
        "manual_mode",
        "will",
        "new_boot",
    ]

    drops = [s["at"] for c in peer.on("crane/A1/command") for s in c["steps"] if s["do"] == "drop"]
    assert drops == ["A1-L-002-01", "A1-L-002-01", "A1-IO"]  # Never onto the waiting pallet.

    live.run()
    assert "asrsd ctl confirm A1" in allowed.stderr
    assert peer.alarm("journal_behind")["subject"] == "A1"
    peer.ask("confirm", crane="A1")
    assert peer.request(type="store", load="P1")["status"] == "completed"


def test_the_simulator_keeps_the_rules_for_several_forks_and_aisles(live):
    crane = 'forks = 2\nfork_spacing_m = 1.0\nname = "C"\nchange_s = 5.0'
    station = '{ name = "IO", column = 0, forks = [1, 2] }'
    live.write(("A1", "A2"), stations=station, crane=crane, tables=PATIENT).broker.start()
    live.simulate()
    rules = json.loads(live.command("check-crane", "C", "--yes", "--json").stdout)["rules"]
    outcomes = {rule["rule"]: rule["outcome"] for rule in rules}
    assert "broken" not in outcomes.values()
    assert {outcomes[rule] for rule in ("state_forks", "each_fork", "together", "changes_aisle")} == {"kept"}
