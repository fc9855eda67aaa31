"""Site files with a locations table."""

from asrsd._files.site.config import read_config
from tests.support.sites import site_text

HEADER = "slot,aisle,side,column,level"


def rack_text(*args, depth=1, locations="locations.csv", **keywords):
    keys = f"depth = {depth}\n" + (f'locations = "{locations}"\n' if locations else "")
    return site_text(*args, **keywords).replace("column_width_m", keys + "column_width_m", 1)


def listed_site(folder, table, *args, **keywords):
    """The site file `site.toml` in the folder, with this text as its locations table."""
    (folder / "locations.csv").write_text(table)
    (folder / "site.toml").write_text(rack_text(*args, **keywords))
    return read_config(folder / "site.toml")


def own_names(columns=range(1, 11), levels=(1, 2), depths=(1,), aisle="A1", shift=0):
    """A table in which A1-L-009-01 is 09.1.L1. `shift` is added to the column in each name."""
    rows = [
        f"{column + shift:02}.{level}.{side}{depth},{aisle},{side},{column},{level},{depth}"
        for column in columns
        for level in levels
        for side in "LR"
        for depth in depths
    ]
    return "\n".join([f"{HEADER},depth", *rows, ""])
