"""`asrsd compare`: one stream under several policy pairs, side by side."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.table import Table

from asrsd._cli.common import ConfigOption, JsonOption, err, out, print_json
from asrsd._cli.file_options import InferStockOption, StockOption, StreamArgument, reads_files
from asrsd._cli.progress import progress_bar
from asrsd._cli.replay import SeedOption
from asrsd._core.model.errors import InputError, OperationError
from asrsd._files.options import ReadOptions
from asrsd._files.site import Config, read_config
from asrsd._files.table import counted
from asrsd._files.workload import read_workload
from asrsd._files.write import check_output, create
from asrsd._policy_host.loader import Kind, available, folders_of
from asrsd._policy_host.local import quiet_stdout
from asrsd._replay.compare import summary
from asrsd._replay.compare.report import render_report
from asrsd._replay.compare.runner import Outcome, Run, Trial, run_trials
from asrsd._replay.scenario import Scenario, load_policy, parse_rate

MAX_RUNS = 1000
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
    rate: Annotated[
        str, typer.Option(metavar="F,F", help="Let requests come this many times as fast: 1,1.5,2.")
    ] = "1",
    report: Annotated[Path | None, typer.Option(help="Write a self-contained HTML page here.")] = None,
    seed: SeedOption = 0,
    jobs: Annotated[int | None, typer.Option(min=1, help="Runs at once.", show_default="one a core")] = None,
    json: JsonOption = False,
    *,
    files: ReadOptions,
) -> None:
    """Replay a stream under each pair of policies. Name today's rules first: they are the baseline."""
    site_file = read_config(config)
    trials = _trials(site_file, storage, routing, rate)
    if report:
        check_output("--report", report, inputs=[stream, stock, config])
    workload = read_workload(stream, stock, site_file, files, infer_stock=infer_stock)
    scenario = Scenario.of(site_file, workload, seed)
    outcomes = _run(scenario, trials, jobs or _cores())
    failures = [(trial, error) for trial, error in outcomes.items() if not isinstance(error, Run)]
    if len(failures) == len(trials):
        raise failures[0][1]
    rows = summary.rows_of([run for run in outcomes.values() if isinstance(run, Run)], baseline=trials[0])
    lost = [f"{trial} did not finish: {error}" for trial, error in failures]
    if json:
        print_json([row.as_json() for row in rows])
    else:
        _print_table(rows)
    for caution in summary.cautions(rows):
        err.print(f"warning: {caution}")
    if report:
        with create(report) as file:
            file.write(render_report(rows, scenario, stream.name, [*lost, *summary.cautions(rows)]))
        err.print(f"Wrote {report}")
    if lost:
        raise OperationError("\n".join(lost))


def _trials(config: Config, storage: list[str] | None, routing: list[str] | None, rates: str) -> list[Trial]:
    if not storage and not routing:
        storage = [*_SHORTLIST["storage"], config.policy.storage]
        routing = [*_SHORTLIST["routing"], config.policy.routing]
    storage, routing = _names(config, "storage", storage), _names(config, "routing", routing)
    factors = dict.fromkeys(map(parse_rate, rates.split(",")))
    if (count := len(factors) * len(storage) * len(routing)) > MAX_RUNS:
        raise InputError(f"that is {count:,} runs; the limit is {MAX_RUNS:,}")
    return [Trial(slots, order, factor) for factor in factors for slots in storage for order in routing]


def _names(config: Config, kind: Kind, given: list[str] | None) -> list[str]:
    """Each is loaded once here, so that a mistake shows before any run starts."""
    names = []
    for word in ",".join(given or []).replace(",", " ").split() or [getattr(config.policy, kind)]:
        names += (
            [_SHORTLIST[kind][0], *sorted(available(kind, folders_of(config)))] if word == "all" else [word]
        )
    names = list(dict.fromkeys(names))
    with quiet_stdout():
        for name in names:
            load_policy(config, kind, name)
    return names


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _run(scenario: Scenario, trials: Sequence[Trial], jobs: int) -> dict[Trial, Outcome]:
    """The outcomes, in the order of the trials."""
    requests = len(scenario.stream)
    sent = dict.fromkeys(trials, 0)
    outcomes = {}
    with progress_bar(counted(len(trials), "run"), len(trials) * requests) as show:

        def advance(trial: Trial, count: int) -> None:
            sent[trial] = count
            show(sum(sent.values()))

        for trial, outcome in run_trials(scenario, trials, jobs, advance):
            outcomes[trial] = outcome
            advance(trial, requests)
            if not err.is_terminal:
                err.print(f"[{len(outcomes)}/{len(trials)}] {trial}")
    return {trial: outcomes[trial] for trial in trials}


def _print_table(rows: Sequence[summary.Row]) -> None:
    columns, winner = summary.columns(rows), summary.best(rows)
    table = Table(
        "Storage", "Routing", box=None, pad_edge=False, padding=(0, 1, 0, 1), collapse_padding=False
    )
    for column in columns:
        table.add_column("\n".join(column.title.rsplit(" ", 1)), justify="right")
    for row in rows:
        cells = [row.run.trial.storage, row.run.trial.routing, *(column.text(row) for column in columns)]
        table.add_row(*cells, style="bold" if row is winner else None)
    # On a narrow terminal a line that wraps is better than a figure that is cut short.
    Console(width=1000, highlight=False).print(table)
    out.print("\n" + "\n".join([summary.finding(rows), *summary.remarks(rows)]))
