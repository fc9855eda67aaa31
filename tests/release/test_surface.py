"""All that each release made public is still there. No `surface.txt` is ever edited to pass."""

import pytest

from tests.release import surface, tour
from tests.release.plant import FIXTURES, RELEASES

SURFACES = {name: set((FIXTURES / name / "surface.txt").read_text().splitlines()) for name in RELEASES}
RELEASED = SURFACES[RELEASES[0]]


def seen_in_use(lines):
    return {line for line in lines if line.startswith(("json ", "route ", "metric "))}


def test_the_plugin_api_flags_settings_and_messages_have_only_grown():
    today = surface.declared()
    for release, lines in SURFACES.items():
        assert surface.broken(lines - seen_in_use(lines), today) == [], release


def test_json_keys_routes_and_metrics_have_only_grown(live):
    today = tour.of_everything(live, RELEASES[-1])
    for release, lines in SURFACES.items():
        assert surface.broken(seen_in_use(lines), today) == [], release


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
