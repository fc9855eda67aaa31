"""A running site takes other slot names, or a second depth, and no load moves."""

import re

import pytest

from asrsd._core.model.errors import InputError
from asrsd._files.site.config import parse_config
from asrsd._journal.verify import verify
from asrsd._messages.cranes import command_fields
from tests.support.live import wait_for
from tests.support.racks import listed_site, own_names, rack_text
from tests.support.sites import config

STOCK = [("P1", "S", "A1-L-001-01"), ("P2", "S", "A1-R-009-02"), ("P3", "S", "A1-L-003-01")]


def change(sim, site_file):
    sim.config, sim.site = site_file, site_file.layout
    sim.crash()
    sim.settle()


def saved_text(sim):
    return " ".join(f"{key} {value}" for key, value in sim.journal.rows("SELECT key, value FROM records"))


def test_every_record_takes_the_name_of_its_place_and_the_journal_verifies(build, tmp_path):
    sim = build(stock=STOCK)
    sim.order("block", slots=["A1-R-005-01"])
    sim.send("move", "P3", slot="A1-R-004-02")
    sim.send("move", "P1", slot="A1-R-007-01")
    before = command_fields(sim.engine.state.cranes["A1"].cycle.command, sim.site)

    change(sim, listed_site(tmp_path, own_names()))
    assert not re.search(r"A1-[LR]-", saved_text(sim))
    assert sim.record() == {"P1": "01.1.L1", "P2": "09.2.R1", "P3": "03.1.L1"}
    after = command_fields(sim.engine.state.cranes["A1"].cycle.command, sim.site)
    assert [step.pop("at") for step in after["steps"]] == ["03.1.L1", "04.2.R1"]
    assert all(new.items() < old.items() for new, old in zip(after["steps"], before["steps"], strict=True))

    # Each name now passes to the neighbouring place.
    change(sim, listed_site(tmp_path, own_names(shift=1)))
    assert sim.record() == {"P1": "02.1.L1", "P2": "10.2.R1", "P3": "04.1.L1"}
    assert [block.slots for block in sim.journal.records().blocks.values()] == [["06.1.R1"]]

    change(sim, config())
    sim.run()
    assert sim.record() == {"P1": "A1-R-007-01", "P2": "A1-R-009-02", "P3": "A1-R-004-02"}
    assert verify(sim.path).difference is None


def test_a_slots_alarm_follows_it_and_a_pattern_takes_the_new_names(build, tmp_path):
    sim = build(stock=STOCK)
    sim.crane.rack.pop("A1-L-001-01")
    sim.send("retrieve", "P1")
    sim.run()
    change(sim, listed_site(tmp_path, own_names()))
    assert "01.1.L1" in sim.journal.records().alarms["slot_empty:01.1.L1"].message
    sim.order("unblock", slots=["01.1.L1"])
    sim.order("block", slots=["07.2.*"])
    records = sim.journal.records()
    assert [block.slots for block in records.blocks.values()] == [["07.2.L1", "07.2.R1"]]
    assert not any(id.startswith("slot_") for id in records.alarms)
    assert verify(sim.path).difference is None


def test_a_full_disk_at_the_change_loses_nothing(build, tmp_path):
    sim = build(stock=STOCK)
    change(sim, listed_site(tmp_path, own_names()))
    sim.disk_full = True
    change(sim, listed_site(tmp_path, own_names(shift=1)))
    sim.disk_full = False
    sim.wait(2)
    sim.restart()
    assert sim.record()["P1"] == "02.1.L1"
    assert verify(sim.path).difference is None


def test_single_deep_slots_become_the_front_ones(build):
    sim = build(stock=STOCK)
    change(sim, parse_config(rack_text(depth=2, locations=None)))
    assert sim.record() == {load: slot for load, _, slot in STOCK}
    assert verify(sim.path).difference is None


def test_a_load_whose_place_is_gone_is_named_even_if_another_place_has_its_name(build, tmp_path):
    sim = build(stock=STOCK)
    with pytest.raises(InputError, match="load P2: the site has no A1-R-009-02"):
        change(sim, listed_site(tmp_path, own_names(range(1, 9))))
    change(sim, listed_site(tmp_path, own_names()))
    with pytest.raises(
        InputError, match=r"load P2: the site has no 09\.2\.R1 at A1 side R, column 9, level 2"
    ):
        change(sim, listed_site(tmp_path, own_names(range(1, 9), shift=1)))
    change(sim, config())
    assert sim.record()["P2"] == "A1-R-009-02"


def test_a_live_site_serves_its_old_stock_under_its_own_names(live):
    wms = live.start()
    assert wms.request(type="store", load="P1")["slot"] == "A1-L-001-01"
    live.kill_daemon()
    live.simulator.terminate()
    live.simulator.wait()
    listed_site(live.folder, own_names([1, 4]), port=live.broker.port)
    (live.folder / "rack.csv").write_text("load,slot\nP1,01.1.L1\n")
    live.simulate()
    live.run()
    wait_for(lambda: wms.ask("status")["cranes"]["A1"]["online"], "the crane")
    assert wms.request(type="move", load="P1", slot="04.2.R1")["status"] == "completed"
    steps = wms.on("crane/A1/command")[-1]["steps"]
    assert [(step["at"], step["column"]) for step in steps] == [("01.1.L1", 1), ("04.2.R1", 4)]
    assert live.json("journal", "verify")["ok"]
