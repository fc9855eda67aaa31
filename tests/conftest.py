import os

import pytest

from tests.support.live import MOSQUITTO, LiveSite
from tests.support.yard import Yard


@pytest.fixture
def mosquitto():
    if MOSQUITTO is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Mosquitto is not installed")


@pytest.fixture
def live(tmp_path, mosquitto):
    site = LiveSite(tmp_path)
    yield site
    site.close()


@pytest.fixture
def build(tmp_path):
    """Builds the test's one Yard."""
    yards = []

    def build(*args, **keywords):
        yards.append(Yard(tmp_path, *args, **keywords))
        return yards[-1]

    yield build
    for yard in yards:
        yard.close()
