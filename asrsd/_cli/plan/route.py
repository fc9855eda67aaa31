"""`asrsd plan route`: the shortest route through a batch of stores and retrievals."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
import typer
from annotated_types import Interval
from pydantic import AllowInfNan, BaseModel, Field, Strict, model_validator
from rich.table import Table

from asrsd._cli.common import JsonOption, out, print_json
from asrsd._cli.json_lines import read_lines
from asrsd._cli.plan.interrupt import interruptible
from asrsd._cli.progress import progress_bar
from asrsd._core.model.errors import InputError
from asrsd._core.model.forks import MAX_FORKS
from asrsd_policies._solvers.routing.offline import forks as several
from asrsd_policies._solvers.routing.offline.batch import Dwell, PaperBatch, check_size
from asrsd_policies._solvers.routing.offline.program import solve
from asrsd_policies._solvers.routing.search import tolerance

Coordinate = Annotated[float, Strict(), AllowInfNan(False), Interval(ge=-1e9, le=1e9)]
Point = tuple[Coordinate, Coordinate]


class BatchLine(BaseModel):
    """One batch. Other keys, such as a name or a known optimum, are ignored."""

    input: Point
    output: Point
    dwell: Dwell
    stores: int = Field(strict=True, ge=0)
    retrievals: list[Point]
    openings: list[Point]
    forks: int | None = Field(None, strict=True, ge=1, le=MAX_FORKS)

    @model_validator(mode="after")
    def _can_be_planned(self) -> Self:
        check_size(self.stores, len(self.retrievals), len(self.openings))
        return self

    def batch(self) -> PaperBatch:
        retrievals, openings = (
            np.array(points).reshape(-1, 2) for points in (self.retrievals, self.openings)
        )
        return PaperBatch(
            np.array(self.input), np.array(self.output), self.dwell, self.stores, retrievals, openings
        )


def route(
    file: Annotated[
        Path,
        typer.Argument(
            help='JSON Lines of {"input": P, "output": P, "dwell": "input" or "output", "stores": N, '
            '"retrievals": [P, ...], "openings": [P, ...]}. A point P is a pair of travel times, x and y.'
        ),
    ],
    time_limit: Annotated[
        float, typer.Option(help="Seconds for each line. After that, the best route so far is given.")
    ] = 60.0,
    as_json: JsonOption = False,
    forks: Annotated[
        int, typer.Option(help='How many loads the crane carries, up to 4. A line may have its own "forks".')
    ] = 1,
) -> None:
    """Find the shortest route through each batch, or a good one and how far from shortest it can be.

    A trip takes the larger of its two differences. The crane starts and ends at `dwell`. Stores go to
    the free `openings`, or to slots that `retrievals` have emptied. A batch may have 100,000 slots,
    10,000,000 for slots times retrievals, and coordinates of ±10⁹. Making its first route cannot be
    interrupted. Several forks are taken to stand at one point, and their batch may have 2,000 slots.

    The JSON has these keys for each line:

    - `route`: steps, each `["store", k]` or `["retrieve", k]`. k counts from 0 through the retrievals
      and then the openings.
    - `moves`: only with several forks, each pick and drop in order, as `["pick", "input", 1]` or
      `["drop", k, 2]`. The last number is the fork.
    - `travel`: the time that the route takes.
    - `bound`, `gap`: no route is shorter than `bound`, and `gap` is `1 - bound / travel`.
    - `optimal`: whether the bound is within 10⁻⁶ of the travel, or one part in 10¹¹ if that is more.
    - `solve_s`: the wall time.
    """
    if not time_limit >= 0:
        raise InputError(f"--time-limit must be 0 seconds or more, not {time_limit}")
    if not 1 <= forks <= MAX_FORKS:
        raise InputError(f"--forks must be from 1 to {MAX_FORKS}, not {forks}")
    lines, results = read_lines(file, BatchLine), {}
    for number, line in lines.items():
        line.forks = line.forks or forks
        if line.forks > 1 and (slots := len(line.retrievals) + len(line.openings)) > several.MAX_SLOTS:
            limit = f"the limit of {several.MAX_SLOTS:,} for several forks"
            raise InputError(f"{file}, line {number}: {slots:,} retrievals and openings are over {limit}")
    with interruptible() as interrupted:
        with progress_bar("Planning", len(lines)) as progress:
            for number, line in lines.items():
                results[number] = _plan(line, time_limit, interrupted)
                progress(len(results))
        if as_json:
            print_json(list(results.values()))
        else:
            _show(results)


def _show(results: dict[int, dict[str, Any]]) -> None:
    table = Table("Line", "Travel", "Bound", "Gap", "Solved in", box=None, caption="--json adds each route.")
    for column in table.columns:
        column.justify = "right"
    for number, result in results.items():
        gap = "optimal" if result["optimal"] else f"{result['gap']:.4%}"
        table.add_row(
            str(number),
            f"{result['travel']:.5f}",
            f"{result['bound']:.5f}",
            gap,
            f"{result['solve_s']:.3f} s",
        )
    out.print(table)


def _plan(line: BatchLine, time_limit_s: float, interrupted: Callable[[], bool]) -> dict[str, Any]:
    started = time.monotonic()
    batch = line.batch()
    left_s, more = time_limit_s - (time.monotonic() - started), {}
    if line.forks and line.forks > 1:
        moves, travel, bound = several.solve(batch, line.forks, left_s, interrupted)
        kinds = {"pick": "retrieve", "drop": "store"}
        steps: object = [(kinds[do], at) for do, at, _ in moves if isinstance(at, int)]
        more["moves"] = moves
    else:
        solution = solve(batch, left_s, interrupted)
        steps, travel, bound = solution.route, solution.travel, solution.bound
    return {
        "travel": travel,
        "bound": bound,
        "gap": 1 - bound / travel if travel else 0.0,
        "optimal": travel - bound <= tolerance(travel),
        "solve_s": time.monotonic() - started,
        "route": steps,
    } | more
