"""`asrsd compare`: one stream under several policies, designs and amounts of business, side by side."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Annotated, get_args

import typer
from rich.console import Console
from rich.table import Table

from asrsd._cli.common import ConfigOption, JsonOption, err, out, print_json
from asrsd._cli.file_options import InferStockOption, StockOption, StreamArgument, reads_files
from asrsd._cli.replay import SeedOption
from asrsd._cli.study_progress import study_progress
from asrsd._core.model.errors import InputError, OperationError, missing_extra
from asrsd._files.logs.workload import Workload, read_workload
from asrsd._files.logs.write import check_output, create
from asrsd._files.site.config import Config
from asrsd._files.tables.option_text import as_toml
from asrsd._files.tables.options import ReadOptions
from asrsd._files.tables.table import counted
from asrsd._policy_host.loader import Kind, available, folders_of
from asrsd._replay.compare import advice, findings, summary
from asrsd._replay.compare.comparison import Comparison
from asrsd._replay.compare.designs import SiteFile, parse_vary
from asrsd._replay.compare.findings import Evidence
from asrsd._replay.compare.report.page import render_report
from asrsd._replay.compare.running.isolation import warm_up
from asrsd._replay.compare.running.kept import KeptRuns
from asrsd._replay.compare.running.pool import LocalPool, RunPool
from asrsd._replay.compare.running.runner import Runner
from asrsd._replay.compare.runs import Business
from asrsd._replay.compare.study import MAX_RUNS, Study, StudyChoices
from asrsd._replay.scenario import Staging, parse_growth, parse_rate, parse_staging

WAIT_LIMIT_MIN = 15
_LEAST_MOVEMENTS = 100  # A shorter log gets a wait limit only if it is given one.
_RUNS_A_SEARCH = 5  # Only for the estimate of the time left.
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
    growth: Annotated[
        str, typer.Option(metavar="F,F", help="This many times as many loads, with the same stays: 1,1.25.")
    ] = "1",
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B", help="Try values of any key of the site file: aisles=3,4,5."),
    ] = None,
    holdout: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE", help="Choose the best without this last share of the log, and test it there."
        ),
    ] = None,
    report: Annotated[Path | None, typer.Option(help="Write a self-contained HTML page here.")] = None,
    wait_limit: Annotated[
        float | None,
        typer.Option(
            min=0,
            max=1e6,
            metavar="MINUTES",
            help="Find how much growth fits in the slots, with the p95 wait within this. 0 does not.",
            show_default=f"{WAIT_LIMIT_MIN} with --report",
        ),
    ] = None,
    seed: SeedOption = 0,
    jobs: Annotated[int | None, typer.Option(min=1, help="Runs at once.", show_default="one a core")] = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster that has this scheduler.")
    ] = None,
    json: JsonOption = False,
    *,
    files: ReadOptions,
) -> None:
    """Replay a stream under each pair of policies. The baseline is the log's own slots, or the first pair."""
    site = SiteFile(config)
    named = {"storage": _words(storage), "routing": _words(routing), "staging": _words(staging)}
    choices = _choices(site.config, named, vary or [], rate, growth)
    if holdout is not None and not 0 < holdout < 1:
        raise InputError(f"--holdout {holdout:g}: expected a share between 0 and 1, such as 0.3")
    if report:
        check_output("--report", report, inputs=[stream, stock, config])

    def read(site_file: Config) -> Workload:
        return read_workload(stream, stock, site_file, files, infer_stock=infer_stock)

    if cluster is None:
        # Meanwhile, the log is read. A run's process imports the command's script, and so that first module.
        warm_up(["asrsd._cli.main", *choices.shipped_modules()])
    study = Study(site, choices, read, seed, holdout)
    evidence = Evidence.of(study.workload, stock is not None)
    kept = KeptRuns(study.files.digest(), lambda text: err.print(f"warning: {text}"))
    with _resumable(kept):
        with closing(LocalPool(jobs) if cluster is None else _cluster(cluster, jobs, choices, study)) as pool:
            runner = Runner(study.job, pool, kept)
            runs, work = len(study.setups), sum(setup.effort for setup in study.setups)
            with study_progress(counted(runs, "run"), runs, work) as progress:
                outcomes = study.run(runner, progress)
            comparison = Comparison(
                config=site.config,
                workload=study.workload,
                files=[path.name for path in (stream, stock) if path],
                evidence=evidence,
                setups=study.setups,
                outcomes=outcomes,
                headrooms={},
                sizes=study.sizes,
                wait_limit_s=_wait_limit_s(wait_limit, report is not None, evidence),
                held_out=holdout,
                policies=study.policies,
                own_notes=study.notes,
                file_lines=as_toml(files.over(site.config.files.options())) if files.given() else [],
            )
            if not comparison.rows:
                errors = (outcome for outcome in outcomes.values() if isinstance(outcome, Exception))
                raise next(errors, InputError("\n".join(comparison.too_small)))
            comparison = _with_headroom(comparison, study, runner, every_row=wait_limit is not None)
        _tell(comparison, json, report)


def _choices(
    config: Config, named: dict[str, list[str]], vary: list[str], rate: str, growth: str
) -> StudyChoices:
    axes = []
    for axis in parse_vary(vary, MAX_RUNS):
        table, *flag = axis[0].names
        if table != "policy" or flag[1:] or not named.keys() & flag:
            axes.append(axis)
        elif named[flag[0]]:
            raise InputError(f"--vary {axis[0].key} and --{flag[0]} say the same; give only one")
        else:
            named[flag[0]] = [str(change.value) for change in axis]
    if not named["storage"] and not named["routing"]:
        named |= {kind: [*names, getattr(config.policy, kind)] for kind, names in _SHORTLIST.items()}
    rates, growths = map(parse_rate, rate.split(",")), map(parse_growth, growth.split(","))
    levels: list[Staging] = list(
        get_args(Staging)
        if "all" in named["staging"]
        else dict.fromkeys(map(parse_staging, named["staging"] or [config.policy.staging]))
    )
    return StudyChoices(
        [Business(*each) for each in dict.fromkeys(product(rates, growths))],
        axes,
        _policies(config, "storage", named["storage"]),
        _policies(config, "routing", named["routing"]),
        levels,
    )


def _words(given: list[str] | None) -> list[str]:
    return ",".join(given or []).replace(",", " ").split()


def _policies(config: Config, kind: Kind, words: list[str]) -> list[str]:
    names = []
    for word in words or [getattr(config.policy, kind)]:
        names += (
            [_SHORTLIST[kind][0], *sorted(available(kind, folders_of(config)))] if word == "all" else [word]
        )
    return list(dict.fromkeys(names))


def _wait_limit_s(minutes: float | None, has_report: bool, evidence: Evidence) -> float | None:
    if minutes is None and has_report and evidence.movements >= _LEAST_MOVEMENTS:
        minutes = WAIT_LIMIT_MIN
    if minutes and evidence.rounded_to:
        err.print("note: waits depend on when the work comes, so the headroom needs the log's true times")
        return None
    return 60 * minutes if minutes else None


def _cluster(address: str, jobs: int | None, choices: StudyChoices, study: Study) -> RunPool:
    try:
        from asrsd._replay.compare.running.cluster import ClusterPool
    except ImportError:
        raise missing_extra("cluster") from None
    pool = ClusterPool(address, jobs, choices.shipped_modules(), study.files)
    if not pool.threads():
        err.print(f"note: {address} has no workers yet, so the runs wait for one")
    return pool


@contextmanager
def _resumable(kept: KeptRuns) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, OperationError) as error:
        if kept:
            err.print(f"Kept {counted(len(kept), 'finished run')}. The same command carries on from there.")
        if isinstance(error, KeyboardInterrupt):
            raise typer.Exit(130) from None
        raise
    kept.discard()


def _with_headroom(comparison: Comparison, study: Study, runner: Runner, every_row: bool) -> Comparison:
    if not comparison.wait_limit_s or not any(row.result.crane_s for row in comparison.rows):
        return replace(comparison, wait_limit_s=None)
    err.print("Growing the log, to find how much more the site can take. --wait-limit 0 skips this.")
    setups, outcomes = comparison.to_search(every_row), dict(comparison.outcomes)
    with study_progress("Headroom", None, _RUNS_A_SEARCH * sum(each.effort for each in setups)) as progress:
        headrooms = study.find_headrooms(setups, outcomes, comparison.wait_limit_s, runner, progress)
    return replace(comparison, outcomes=outcomes, headrooms=headrooms)


def _tell(comparison: Comparison, json: bool, report: Path | None) -> None:
    if json:
        print_json(comparison.as_json())
    else:
        _print(comparison)
    for note in comparison.notes[len(set(comparison.workload.notes)) :]:
        err.print(f"note: {note}")
    for caution in [
        *comparison.evidence.doubts(),
        *comparison.too_small,
        *findings.cautions(comparison.rows),
    ]:
        err.print(f"warning: {caution}")
    if report:
        with create(report) as file:
            file.write(render_report(comparison))
        err.print(f"Wrote {report}")
    if comparison.lost:
        raise OperationError("\n".join(comparison.lost))


def _print(comparison: Comparison) -> None:
    rows = comparison.rows
    columns, winner = summary.columns(rows), summary.best(rows)
    table = Table(
        "Storage", "Routing", box=None, pad_edge=False, padding=(0, 1, 0, 1), collapse_padding=False
    )
    for column in columns:
        table.add_column("\n".join(column.title.rsplit(" ", 1)), justify="right")
    for row in rows:
        cells = [row.setup.storage, row.setup.routing, *(column.text(row) for column in columns)]
        table.add_row(*cells, style="bold" if row is winner and not row.has_false_queues else None)
    # On a narrow terminal a line that wraps is better than a figure that is cut short.
    Console(width=1000, highlight=False, markup=False, emoji=False).print(table)
    out.print("\n" + "\n".join([comparison.finding, *findings.remarks(rows)]))
    if sentences := [*advice.on_the_limit(comparison), *advice.on_headroom(comparison)]:
        out.print("\n" + "\n".join(sentences))
    if lines := advice.site_lines(comparison):
        out.print(f"\nLines for the site file:\n\n{lines}")
