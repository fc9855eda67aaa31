"""`asrsd plan storage`: slots for loads whose arrivals and departures are all known."""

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
from asrsd._core.model.errors import InputError
from asrsd_policies._solvers.duration_of_stay.plan import CannotPlanError, Method, plan_storage

MAX_LOADS = 100_000
MAX_SLOTS = 1_000_000

Time = Annotated[float, Strict(), AllowInfNan(False), Interval(ge=-1e15, le=1e15)]


class Instance(BaseModel):
    """One line of the file. Other keys, such as a name or a known optimum, are ignored."""

    slots: list[Annotated[Time, Field(ge=0)]] = Field(max_length=MAX_SLOTS)
    loads: list[tuple[Time, Time]] = Field(max_length=MAX_LOADS)

    @model_validator(mode="after")
    def _loads_leave_after_they_arrive(self) -> Self:
        for index, (arrival, departure) in enumerate(self.loads):
            if departure <= arrival:
                raise ValueError(f"loads[{index}] leaves at {departure}, not after it arrives at {arrival}")
        return self


def storage(
    file: Annotated[
        Path,
        typer.Argument(help='JSON Lines of {"slots": [time, ...], "loads": [[arrival, departure], ...]}.'),
    ],
    method: Annotated[Method, typer.Option(help="Greedy, graph-based, or the integer program.")] = Method.GBH,
    time_limit: Annotated[
        float, typer.Option(help="Seconds for each line under exact. Then the best plan so far is given.")
    ] = 60.0,
    as_json: JsonOption = False,
) -> None:
    """Assign loads with known stays to slots, and say how far from optimal the plan can be.

    A line may have 100,000 loads and 1,000,000 slots, whose times are for one way. A load may take a
    slot at the moment that another leaves it. `exact` refuses a program of over 5 million coefficients.

    The JSON has these keys for each line:

    - `assignment`: each load's index into `slots`.
    - `travel`: four one-way trips for each load.
    - `bound`, `gap`: no plan takes less than `bound`, and `gap` is `1 - bound / travel`.
    - `optimal`: whether the plan is proven to be the best.
    - `slots_used`, `solve_s`: how many slots ever hold a load, and the wall time.
    """
    if not time_limit > 0:
        raise InputError(f"--time-limit must be above 0 seconds, not {time_limit}")
    instances, results = read_lines(file, Instance), {}
    with interruptible() as interrupted:
        for number, instance in instances.items():
            try:
                results[number] = _plan(instance, method, time_limit, interrupted)
            except CannotPlanError as error:
                raise InputError(f"{file}, line {number}: {error}") from None
        if as_json:
            print_json(list(results.values()))
        else:
            _show(results)


def _plan(
    instance: Instance, method: Method, time_limit_s: float, interrupted: Callable[[], bool]
) -> dict[str, Any]:
    started = time.perf_counter()
    stays = np.array(instance.loads, float).reshape(-1, 2)
    plan = plan_storage(stays, np.array(instance.slots, float), method, time_limit_s, interrupted)
    return {
        "travel": plan.travel,
        "bound": plan.bound,
        "gap": plan.gap,
        "optimal": not plan.slack,
        "slots_used": len(set(plan.assignment)),
        "solve_s": time.perf_counter() - started,
        "assignment": plan.assignment,
    }


def _show(results: dict[int, dict[str, Any]]) -> None:
    table = Table(box=None, caption="--json adds each load's slot.")
    for heading in ("Line", "Travel", "Bound", "Gap", "Slots used", "Solved in"):
        table.add_column(heading, justify="right")
    for number, result in results.items():
        gap = "optimal" if result["optimal"] else "{gap:.3%}"
        cells = "{travel:.4f}", "{bound:.4f}", gap, "{slots_used}", "{solve_s:.3f} s"
        table.add_row(str(number), *(cell.format_map(result) for cell in cells))
    out.print(table)
