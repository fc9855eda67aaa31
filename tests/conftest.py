import os

import pytest

from tests.support.data import NO_DATA
from tests.support.engine_sim import EngineSim
from tests.support.live import MOSQUITTO, LiveSite


def pytest_terminal_summary(terminalreporter):
    """A green run must not look as if the papers' numbers had been checked."""
    if count := sum(NO_DATA in str(report.longrepr) for report in terminalreporter.stats.get("skipped", ())):
        terminalreporter.write_line(
            f"NOT CHECKED against the papers' tables, the known optima and the real logs: {NO_DATA}. "
            f"Tests skipped: {count}. Set ASRSD_TEST_DATA if it is elsewhere.",
            yellow=True,
            bold=True,
        )


@pytest.fixture
def mosquitto():
    """For a test that needs what the demo's broker lacks, such as sessions that outlive it."""
    if MOSQUITTO is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Mosquitto is not installed")


@pytest.fixture
def live(tmp_path):
    site = LiveSite(tmp_path)
    yield site
    site.close()


@pytest.fixture
def build(tmp_path):
    """Builds the test's one EngineSim."""
    sims = []

    def build(*args, **keywords):
        sims.append(EngineSim(tmp_path, *args, **keywords))
        return sims[-1]

    yield build
    for sim in sims:
        sim.close()
