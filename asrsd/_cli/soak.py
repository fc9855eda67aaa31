"""`asrsd soak`: the fault simulation."""

import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Annotated

import typer

from asrsd._cli.common import JsonOption, err, out, print_json
from asrsd._cli.progress import progress_bar
from asrsd._soak.run import Outcome, run_seed


def soak(
    seed: Annotated[int, typer.Option(min=0, help="The first seed.")] = 1,
    seeds: Annotated[int, typer.Option(min=1, max=1_000_000, help="How many seeds to run.")] = 20,
    requests: Annotated[int, typer.Option(min=1, help="Requests for each seed.")] = 500,
    jobs: Annotated[int, typer.Option(min=1, max=256, help="Seeds to run at once.")] = 1,
    verbose: Annotated[bool, typer.Option(help="Tell all that happens, on standard error.")] = False,
    standby: Annotated[
        bool, typer.Option("--standby", help="Run two daemons on a simulated database, which has faults too.")
    ] = False,
    json: JsonOption = False,
) -> None:
    """Run the controller and its journal through random sites and faults, and check the invariants."""
    began_s, sent, counts, failures = time.monotonic(), 0, Counter[str](), []
    with progress_bar("Soaking", seeds) as advance:
        for done, outcome in enumerate(
            _outcomes(range(seed, seed + seeds), requests, jobs, verbose, standby), 1
        ):
            sent += outcome.requests
            counts += outcome.counts
            if outcome.failure:
                failures.append({"seed": outcome.seed, "failure": outcome.failure})
                err.print(f"Seed {outcome.seed} failed {outcome.failure}")
                again = f"asrsd soak --seed {outcome.seed} --seeds 1 --requests {requests} --verbose"
                err.print(f"To repeat it: {again}" + " --standby" * standby)
            advance(done)
    if json:
        print_json(
            {"seeds": seeds, "requests": sent, "failures": failures, "counts": dict(sorted(counts.items()))}
        )
    else:
        for kind, count in sorted(counts.items()):
            out.print(f"{count:>10,}  {kind}")
        took_s = time.monotonic() - began_s
        out.print(
            f"{seeds - len(failures):,} of {seeds:,} seeds passed: {sent:,} requests in {took_s:.0f} s."
        )
    if failures:
        raise typer.Exit(1)


def _outcomes(seeds: range, requests: int, jobs: int, verbose: bool, standby: bool) -> Iterator[Outcome]:
    if jobs == 1 or verbose:
        yield from (run_seed(seed, requests, _tell if verbose else None, standby) for seed in seeds)
        return
    pool = ProcessPoolExecutor(jobs)
    try:
        yield from pool.map(partial(run_seed, requests=requests, standby=standby), seeds)
    finally:
        pool.shutdown(cancel_futures=True)


def _tell(line: str) -> None:
    print(line, file=err.file)
