"""`asrsd replay`: a stream through the controller and simulated cranes, on a virtual clock."""

from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import IO, Annotated

import typer

from asrsd._cli.common import ConfigOption, JsonOption, err, out, print_json
from asrsd._cli.file_options import InferStockOption, StockOption, StreamArgument, reads_files
from asrsd._cli.progress import progress_bar
from asrsd._core.model.crane import Command
from asrsd._core.model.site import Site
from asrsd._files.logs.workload import read_workload
from asrsd._files.logs.write import check_output, create
from asrsd._files.site.config import read_config
from asrsd._files.tables.options import ReadOptions
from asrsd._messages.cranes import command_fields
from asrsd._messages.fields import encode
from asrsd._policy_host.local import quiet_stdout
from asrsd._replay.compare.runs import Setup
from asrsd._replay.compare.summary import dual_share, duration, troubles
from asrsd._replay.recorded import AS_RECORDED
from asrsd._replay.scenario import Scenario, load_policy, parse_rate, parse_staging
from asrsd._replay.tally import Observer, Result

SeedOption = Annotated[
    int, typer.Option(min=0, help="For policies that use chance, and stock without a slot.")
]


class _Trace(Observer):
    def __init__(self, file: IO[str], site: Site) -> None:
        self._file, self._site = file, site

    def commanded(self, time_s: float, command: Command) -> None:
        line = {"time": round(time_s, 6), "crane": command.crane} | command_fields(command, self._site)
        self._file.write(encode(line).decode() + "\n")


@reads_files
def replay(
    stream: StreamArgument,
    config: ConfigOption,
    stock: StockOption = None,
    infer_stock: InferStockOption = False,
    storage: Annotated[
        str | None,
        typer.Option(help="The storage policy, if not the site's. as-recorded uses the log's slots."),
    ] = None,
    routing: Annotated[str | None, typer.Option(help="The routing policy, if not the site's.")] = None,
    staging: Annotated[
        str | None, typer.Option(metavar="LEVEL", help="off, thrifty or full, if not the site's.")
    ] = None,
    rate: Annotated[
        str, typer.Option(metavar="FACTOR", help="Let requests come this many times as fast.")
    ] = "1",
    seed: SeedOption = 0,
    trace: Annotated[Path | None, typer.Option(help="Write every crane command here, as JSON Lines.")] = None,
    json: JsonOption = False,
    *,
    files: ReadOptions,
) -> None:
    """Run a stream through the controller and simulated cranes, as fast as possible."""
    site_file, factor = read_config(config), parse_rate(rate)
    storage, routing = storage or site_file.policy.storage, routing or site_file.policy.routing
    level = parse_staging(staging) if staging else site_file.policy.staging
    if trace:
        check_output("--trace", trace, inputs=[stream, stock, config])
    with quiet_stdout(), ExitStack() as stack:
        # A misspelt policy should not have to wait for a long file.
        if storage != AS_RECORDED:
            load_policy(site_file, "storage", storage)
        load_policy(site_file, "routing", routing)
        workload = read_workload(stream, stock, site_file, files, infer_stock=infer_stock)
        scenario = Scenario.of(site_file, workload, seed).at_rate(factor)
        observers = [_Trace(stack.enter_context(create(trace)), site_file.layout)] if trace else []
        progress = stack.enter_context(progress_bar("Replaying", len(scenario.stream)))
        result = scenario.run(storage, routing, observers, progress, level)
    for note in result.notes[len(workload.notes) :]:
        err.print(f"note: {note}")
    for trouble in troubles(result):
        err.print(f"warning: {trouble}")
    if json:
        print_json(
            {"storage": storage, "routing": routing, "rate": factor, "staging": level, **asdict(result)}
        )
    else:
        for title, text in {
            "Policies": Setup(storage, routing, staging=level).name,
            **_describe(result, site_file.layout),
        }.items():
            out.print(f"{title:<13}{text}")


def _describe(result: Result, site: Site) -> dict[str, str]:
    ends = {end: getattr(result, end) for end in ("rejected", "failed", "cancelled", "unfinished")}
    others = "".join(f", {count:,} {end}" for end, count in ends.items() if count)
    stations = f"\n{'':<13}".join(
        f"{name}: {each['visits']:,} visits" + (f", {each['busy']:.0%} busy" if each["busy"] else "")
        for name, each in result.stations.items()
    )
    cycles = result.single_cycles + result.dual_cycles
    return {
        "Requests": f"{result.requests:,}: {result.completed:,} completed{others}",
        "Travel": f"{duration(result.travel_s)}, {result.travel_s / (result.completed or 1):.1f} s a request",
        "Crane time": f"{duration(result.crane_s)}, with fork time",
        "Cycles": f"{cycles:,}, of which {dual_share(result):.0%} dual",
        "Wait": ", ".join(f"{name} {duration(seconds)}" for name, seconds in result.wait_s.items()),
        "Retrievals": ", ".join(f"{name} {duration(s)}" for name, s in result.retrieval_wait_s.items()),
        "Relocations": f"{result.relocations:,}",
        "Late": f"{result.late:,}",
        "Crane use": f"{result.crane_use:.0%}",
        "Peak slots": f"{result.peak_slots:,} of {len(site.slots):,}",
        "Fallbacks": f"{result.fallbacks:,}",
    } | ({"Span": duration(result.span_s), "Stations": stations} if stations else {})
