"""Small site files."""

from asrsd._files.site.config import parse_config

ONE_STATION = '{ name = "IO", column = 0, level = 1, role = "both" }'
TWO_ENDS = (
    '{ name = "IN", column = 0, level = 1, role = "input" }, '
    '{ name = "OUT", column = 11, level = 1, role = "output" }'
)
SCANNER = '{ name = "IO", column = 0, level = 1, role = "both", scanner = true }'


def site_text(
    aisles=("A1",),
    columns=10,
    levels=2,
    stations=ONE_STATION,
    *,
    storage="closest-open",
    routing="fcfs",
    port=1883,
    policy="",
    console="enabled = false",
    tables="",
    crane="",
    slots="",
    depth=1,
):
    """A column is 1 s away and a level 2 s, and a pick or drop takes 3 s. The keywords take lines of TOML."""
    deep = f"\ndepth = {depth}" if depth > 1 else ""
    return f"""\
site = "test"
state_dir = "state"

[mqtt]
port = {port}

[console]
{console}

[policy]
storage = "{storage}"
routing = "{routing}"
{policy}

{tables}

[[aisles]]
names = {list(aisles)}
columns = {columns}
levels = {levels}{deep}
column_width_m = 1.0
level_height_m = 2.0
stations = [{stations}]

[aisles.crane]
speed_x_m_s = 1.0
speed_y_m_s = 1.0
fork_s = 3.0
{crane}

{slots}
"""


def config(*args, **keywords):
    return parse_config(site_text(*args, **keywords))
