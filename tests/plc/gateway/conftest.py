import pytest

from asrsd._plc.gateway.loading import read_map
from tests.support.sites import config


@pytest.fixture
def changed(tmp_path):
    """A map for the one-aisle site, after replacing texts in its file."""

    def changed(path, *changes):
        text = path.read_text()
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new, 1)
        (tmp_path / "map.toml").write_text(text)
        return read_map(tmp_path / "map.toml", config().layout, "A1")

    return changed
