"""Slips on the command line: each is named, exits with 2, and harms no file."""

import pytest

from asrsd._cli.init import init
from asrsd._journal import schema
from tests.support.live import asrsd


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("generate -c site.toml -o site.toml", "name another file"),
        ("generate -c site.toml -o a.csv --stock nowhere/b.csv", "a folder that exists"),
        ("export -c site.toml -o a.csv --stock ./a.csv", "name another file"),
        ("journal verify", "name a backup, or a site"),
        ("journal restore lost.sqlite3 -c site.toml", "there is no file lost.sqlite3"),
    ],
)
def test_a_slip_is_refused_before_anything_is_written(tmp_path, words, said):
    init(tmp_path / "site.toml")
    before = (tmp_path / "site.toml").read_text()
    result = asrsd(*words.split(), cwd=tmp_path)
    assert (result.returncode, said in result.stderr) == (2, True), result.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == [before]


def test_a_backup_is_verified_without_a_site_file(tmp_path):
    schema.create(tmp_path / "backup")
    assert "--config" not in asrsd("journal", "verify", tmp_path / "backup").stderr
