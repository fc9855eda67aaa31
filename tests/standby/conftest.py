import importlib.util
import os

import pytest

from tests.support.postgres import INITDB, NO_POSTGRES, Cluster
from tests.support.sites import config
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


@pytest.fixture
def connect(cluster):
    """Gives a `PostgresLog` on a connection of its own."""
    from asrsd._journal.standby.connection import DatabaseConnection
    from asrsd._journal.standby.postgres import PostgresLog

    logs = []

    def connect(port=None, site="test", timeout_s=60, password_file=cluster.password_file, name="postgres"):
        table = f'[standby]\ndatabase = "{cluster.url(port, name)}"\npassword_file = "{password_file}"'
        logs.append(PostgresLog(DatabaseConnection(config(tables=table), timeout_s), site))
        return logs[-1]

    yield connect
    for log in logs:
        log.close()
