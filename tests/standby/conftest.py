import importlib.util
import os

import pytest

from tests.support.postgres import INITDB, NO_POSTGRES, Cluster
from tests.support.standby import StandbySite


@pytest.fixture(scope="package")
def shared_cluster():
    if not (INITDB and importlib.util.find_spec("psycopg")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{NO_POSTGRES}, or psycopg is not")
    cluster = Cluster()
    try:
        yield cluster.start()
    finally:
        cluster.close()


@pytest.fixture
def cluster(shared_cluster):
    shared_cluster.start().empty()
    return shared_cluster


@pytest.fixture
def site(tmp_path, cluster, mosquitto):
    site = StandbySite(tmp_path, cluster)
    yield site
    site.close()
