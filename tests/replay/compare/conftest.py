import html
import json
import re

import pytest

from tests.support.cli import invoke
from tests.support.small_site import SITE


@pytest.fixture(scope="module", autouse=True)
def cache(tmp_path_factory):
    """Where unfinished studies keep their runs."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(folder := tmp_path_factory.mktemp("cache")))
        yield folder / "asrsd/runs"


@pytest.fixture
def compare(tmp_path):
    """Gives the JSON, and the text of the report."""

    def compare(rows, options, site=SITE):
        (tmp_path / "site.toml").write_text(site.replace("[policy]", '[policy]\nplugin_dir = "."'))
        (tmp_path / "log.csv").write_text("\n".join(rows))
        files = tmp_path / "log.csv", "-c", tmp_path / "site.toml", "--report", tmp_path / "report.html"
        results = json.loads(invoke("compare", *files, "--json", *options.split()).stdout)
        page = (tmp_path / "report.html").read_text().partition("<body>")[2]
        return results, html.unescape(re.sub("<[^>]*>", "", page))

    return compare


@pytest.fixture
def replay(tmp_path):
    def replay(rows, site, *options):
        (tmp_path / "own.toml").write_text(site)
        (tmp_path / "own.csv").write_text("\n".join(rows))
        files = tmp_path / "own.csv", "-c", tmp_path / "own.toml"
        return json.loads(invoke("replay", *files, "--json", *options).stdout)

    return replay
