"""`asrsd compare`: one stream under several policy pairs, side by side."""

import os
from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path
from typing import Annotated, get_args

import typer
from rich.console import Console
from rich.table import Table

from asrsd._cli.common import ConfigOption, JsonOption, err, out, print_json
from asrsd._cli.file_options import InferStockOption, StockOption, StreamArgument, reads_files
from asrsd._cli.progress import progress_bar
from asrsd._cli.replay import SeedOption
from asrsd._core.model.errors import InputError, OperationError
from asrsd._files.logs.workload import read_workload
from asrsd._files.logs.write import check_output, create
from asrsd._files.site.config import Config, read_config
from asrsd._files.tables.option_text import as_toml
from asrsd._files.tables.options import ReadOptions
from asrsd._files.tables.table import counted
from asrsd._policy_host.loader import Kind, available, folders_of
from asrsd._policy_host.local import quiet_stdout
from asrsd._replay.compare import findings, summary
from asrsd._replay.compare.capacity import Capacity, find_capacities, why_unknown
from asrsd._replay.compare.comparison import Comparison
from asrsd._replay.compare.findings import Evidence
from asrsd._replay.compare.report import render_report
from asrsd._replay.compare.runner import Outcome, Run, Setup, run_all
from asrsd._replay.recorded import AS_RECORDED, AsRecorded, has_slots
from asrsd._replay.scenario import Scenario, Staging, check_recorded, load_policy, parse_rate, parse_staging

MAX_RUNS = 1000
WAIT_LIMIT_MIN = 15
# With no policy named: the plain rules, which are the baseline, and the strongest of each family.
_SHORTLIST: dict[Kind, list[str]] = {
    "storage": ["closest-open", "class-zones", "dos-gbh"],
    "routing": ["fcfs", "milp"],
}


@reads_files
def compare(
    stream: StreamArgument,
    config: ConfigOption,
    stock: StockOption = None,
    infer_stock: InferStockOption = False,
    storage: Annotated[
        list[str] | None, typer.Option(metavar="P,P", help="Storage policies, or all.")
    ] = None,
    routing: Annotated[
        list[str] | None, typer.Option(metavar="P,P", help="Routing policies, or all.")
    ] = None,
    staging: Annotated[
        list[str] | None, typer.Option(metavar="L,L", help="Levels of staging: off, thrifty, full, or all.")
    ] = None,
    rate: Annotated[
        str, typer.Option(metavar="F,F", help="Let requests come this many times as fast: 1,1.5,2.")
    ] = "1",
    report: Annotated[Path | None, typer.Option(help="Write a self-contained HTML page here.")] = None,
    wait_limit: Annotated[
        float | None,
        typer.Option(
            min=0,
            max=1e6,
            metavar="MINUTES",
            help="Find how much more work the rack can take before the p95 wait passes this. 0 does not.",
            show_default=f"{WAIT_LIMIT_MIN} with --report",
        ),
    ] = None,
    seed: SeedOption = 0,
    jobs: Annotated[int | None, typer.Option(min=1, help="Runs at once.", show_default="one a core")] = None,
    json: JsonOption = False,
    *,
    files: ReadOptions,
) -> None:
    """Replay a stream under each pair of policies. The baseline is the log's own slots, or the first pair."""
    site_file, jobs = read_config(config), jobs or _cores()
    if not storage and not routing:
        storage = [*_SHORTLIST["storage"], site_file.policy.storage]
        routing = [*_SHORTLIST["routing"], site_file.policy.routing]
    storages, routings = _policies(site_file, "storage", storage), _policies(site_file, "routing", routing)
    levels, rates = _levels(site_file, staging), list(dict.fromkeys(map(parse_rate, rate.split(","))))
    if report:
        check_output("--report", report, inputs=[stream, stock, config])
    workload = read_workload(stream, stock, site_file, files, infer_stock=infer_stock)
    if has_slots(workload.stream) or AS_RECORDED in storages:
        check_recorded(workload.stream)
        storages = {AS_RECORDED: _first_line(AsRecorded)} | storages
    setups = _setups(rates, storages, routings, levels)
    scenario = Scenario.of(site_file, workload, seed)
    evidence, outcomes = Evidence.of(scenario, stock is not None), _run(scenario, setups, jobs)
    failures = [(setup, error) for setup, error in outcomes.items() if not isinstance(error, Run)]
    if len(failures) == len(setups):
        raise failures[0][1]
    runs = [run for run in outcomes.values() if isinstance(run, Run)]
    rows = summary.rows_of(runs, setups[0], evidence.has_false_queues)
    limit_min = WAIT_LIMIT_MIN if report and wait_limit is None else wait_limit
    comparison = Comparison(
        scenario,
        [path.name for path in (stream, stock) if path],
        rows,
        evidence,
        _capacities(scenario, rows, evidence, 60 * limit_min, jobs) if limit_min else None,
        storages | routings,
        as_toml(files.over(site_file.files.options())) if files.given() else [],
    )
    if json:
        print_json(comparison.as_json())
    else:
        _print(comparison)
    for note in comparison.notes[len(set(workload.notes)) :]:
        err.print(f"note: {note}")
    for caution in [*evidence.doubts(), *findings.cautions(rows)]:
        err.print(f"warning: {caution}")
    lost = [f"{setup} did not finish: {error}" for setup, error in failures]
    if report:
        with create(report) as file:
            file.write(render_report(comparison, lost))
        err.print(f"Wrote {report}")
    if lost:
        raise OperationError("\n".join(lost))


def _setups(
    rates: list[float], storages: Iterable[str], routings: Iterable[str], levels: list[Staging]
) -> list[Setup]:
    setups = dict.fromkeys(
        Setup(storage, routing, rate, "off" if storage == AS_RECORDED else level)
        for rate, storage, routing, level in product(rates, storages, routings, levels)
    )
    if len(setups) > MAX_RUNS:
        raise InputError(f"that is {len(setups):,} runs; the limit is {MAX_RUNS:,}")
    return list(setups)


def _words(given: list[str] | None) -> list[str]:
    return ",".join(given or []).replace(",", " ").split()


def _levels(config: Config, given: list[str] | None) -> list[Staging]:
    words = _words(given) or [config.policy.staging]
    return list(get_args(Staging) if "all" in words else map(parse_staging, words))


def _policies(config: Config, kind: Kind, given: list[str] | None) -> dict[str, str]:
    """Each with its line about itself. Loading them here shows a mistake before any run starts."""
    names = []
    for word in _words(given) or [getattr(config.policy, kind)]:
        names += (
            [_SHORTLIST[kind][0], *sorted(available(kind, folders_of(config)))] if word == "all" else [word]
        )
    with quiet_stdout():
        return {
            name: _first_line(
                AsRecorded
                if (kind, name) == ("storage", AS_RECORDED)
                else load_policy(config, kind, name).policy
            )
            for name in dict.fromkeys(names)
        }


def _first_line(policy: type) -> str:
    return (policy.__doc__ or "It has no description.").strip().partition("\n")[0].replace("`", "")[:300]


def _capacities(
    scenario: Scenario, rows: Sequence[summary.Row], evidence: Evidence, limit_s: float, jobs: int
) -> list[Capacity]:
    """For the baseline and for the best run."""
    if why_unknown(evidence):
        return []
    winner = summary.best(rows)
    runs = [winner.baseline, winner.run] if winner.baseline and not winner.is_baseline else [winner.run]
    err.print("Replaying at other rates, to find how much more the rack can take. --wait-limit 0 skips this.")
    return find_capacities(runs, evidence, limit_s, lambda setups: _run(scenario, setups, jobs))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _run(scenario: Scenario, setups: Sequence[Setup], jobs: int) -> dict[Setup, Outcome]:
    """The outcomes, in the order of the setups."""
    requests = len(scenario.stream)
    sent = dict.fromkeys(setups, 0)
    outcomes = {}
    with progress_bar(counted(len(setups), "run"), len(setups) * requests) as show:

        def advance(setup: Setup, count: int) -> None:
            sent[setup] = count
            show(sum(sent.values()))

        for setup, outcome in run_all(scenario, setups, jobs, advance):
            outcomes[setup] = outcome
            advance(setup, requests)
            if not err.is_terminal:
                err.print(f"[{len(outcomes)}/{len(setups)}] {setup}")
    return {setup: outcomes[setup] for setup in setups}


def _print(comparison: Comparison) -> None:
    rows = comparison.rows
    columns, winner = summary.columns(rows), summary.best(rows)
    table = Table(
        "Storage", "Routing", box=None, pad_edge=False, padding=(0, 1, 0, 1), collapse_padding=False
    )
    for column in columns:
        table.add_column("\n".join(column.title.rsplit(" ", 1)), justify="right")
    for row in rows:
        cells = [row.run.setup.storage, row.run.setup.routing, *(column.text(row) for column in columns)]
        table.add_row(*cells, style="bold" if row is winner and not row.has_false_queues else None)
    # On a narrow terminal a line that wraps is better than a figure that is cut short.
    Console(width=1000, highlight=False).print(table)
    out.print("\n" + "\n".join([comparison.finding, *findings.remarks(rows), *comparison.on_capacity]))
    if comparison.site_lines:
        out.print(f"\nLines for the site file:\n\n{comparison.site_lines}")
