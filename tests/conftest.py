import os

import pytest

from tests.support.engine_sim import EngineSim
from tests.support.live import MOSQUITTO, LiveSite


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
