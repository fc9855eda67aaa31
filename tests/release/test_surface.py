"""All that release 0.1.0 made public is still there. `fixtures/surface.txt` is never edited to pass."""

import pytest

from tests.release import surface, tour
from tests.release.plant import FIXTURES

RELEASED = set((FIXTURES / "surface.txt").read_text().splitlines())
DECLARED = {line for line in RELEASED if not line.startswith(("json ", "route ", "metric "))}


def test_the_plugin_api_flags_settings_and_messages_have_only_grown():
    assert surface.broken(DECLARED, surface.declared()) == []


def test_json_keys_routes_and_metrics_have_only_grown(live):
    today = tour.of_a_live_site(live) | tour.of_offline_commands(live.folder)
    assert surface.broken(RELEASED - DECLARED, today) == []


@pytest.mark.parametrize(
    ("removed", "added", "breaks"),
    [
        (None, "message store.colour", False),
        (None, "message paint needs colour", False),
        (None, "message store needs colour", True),
        (None, "plugin StoragePolicy needs paint", True),
        ("message store needs load", None, False),
        ("message event always has seq", None, True),
        ("command asrsd run --stock", None, True),
        ("plugin Offer() takes note at 2", "plugin Offer() takes note at 3", True),
        ("message store.tags maxItems 32.0", "message store.tags maxItems 64.0", False),
        ("message store.tags maxItems 32.0", "message store.tags maxItems 16.0", True),
        ("command asrsd soak --seeds minimum 1", "command asrsd soak --seeds minimum 2", True),
    ],
)
def test_an_addition_passes_and_a_removal_or_a_change_does_not(removed, added, breaks):
    assert removed is None or removed in RELEASED
    assert bool(surface.broken(RELEASED, (RELEASED | {added}) - {removed, None})) == breaks
