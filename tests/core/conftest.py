import pytest

from tests.support.floor_sim import FloorSim


@pytest.fixture
def floor(tmp_path):
    sims = []

    def build(*args, **keywords):
        sims.append(FloorSim(tmp_path, *args, **keywords))
        return sims[-1]

    yield build
    for sim in sims:
        sim.close()
