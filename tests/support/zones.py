"""Sites, plans and replays for the tests and benchmarks of zones."""

import json
import subprocess
import sys

from asrsd._core.model.request import Request
from asrsd._files.logs.write import write_stock, write_stream
from asrsd._files.site.config import read_config
from asrsd._policy_host.loader import Choice, configured, folders_of, load
from asrsd._replay.replay import Replay

ONE_STATION = '[{ name = "FRONT", column = 0, level = 1, role = "both" }]'


def two_stations(columns, front="both", rear="both"):
    return (
        f'[{{ name = "FRONT", column = 0, level = 1, role = "{front}" }},'
        f' {{ name = "REAR", column = {columns + 1}, level = 1, role = "{rear}" }}]'
    )


def aisles_table(names, columns, levels, stations):
    return f"""
[[aisles]]
names = {json.dumps(names)}
columns = {columns}
levels = {levels}
column_width_m = 1.1
level_height_m = 1.8
stations = {stations}
crane = {{ speed_x_m_s = 1.5, speed_y_m_s = 1.0, acceleration_x_m_s2 = 1.0, fork_s = 3.0 }}
"""


def write_site(folder, *tables):
    (folder / "site.toml").write_text('site = "zoned"\n' + "\n".join(tables))
    return folder / "site.toml"


def write_files(folder, generated):
    """Returns the arguments that name them."""
    write_stream(folder / "stream.csv", generated.requests, absolute=False)
    write_stock(folder / "stock.csv", generated.stock, absolute=False)
    return [folder / "stream.csv", "--stock", folder / "stock.csv"]


def plan(*arguments):
    command = [sys.executable, "-c", "from asrsd._cli.main import main; main()", "plan", *arguments, "--json"]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def start_replay(site, storage, routing="single", stock=(), memory=None, observers=(), **options):
    config = read_config(site)
    choice = Choice("storage", storage, options) if options else configured(config, "storage", storage)
    policies = (load(each, folders_of(config)) for each in (choice, configured(config, "routing", routing)))
    return Replay(config.layout, stock, *policies, memory=memory, observers=observers)


def fill(run, stock, stations=None):
    """Has the policy put the opening stock away. `stations` says where a product comes in."""
    for item in stock:
        station = (stations or {}).get(item.sku)
        run.send(run.now + 300, Request(item.load, "store", item.load, item.sku, station))
    run.run_until(run.now + 3600)


def in_bursts(requests):
    """The same requests in bursts, so that a store and a retrieval both wait and most cycles are dual."""
    return [(at // 150 * 150 * 120.0, request) for at, (_, request) in enumerate(requests)]


def travel_a_move_s(run, requests):
    """Sends requests from the replay's present on. Returns that, and their share of single cycles."""
    before, start_s = run.result(), run.now - requests[0][0]
    for time_s, request in requests:
        run.send(start_s + time_s, request)
    after = run.finish()
    moves = after.completed - before.completed
    assert (moves, after.fallbacks) == (len(requests), 0), after
    return (after.travel_s - before.travel_s) / moves, (after.single_cycles - before.single_cycles) / moves
