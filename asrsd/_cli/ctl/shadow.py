"""`asrsd ctl shadow`: trying policies on the live requests, commanding nothing."""

from typing import Annotated

import typer

from asrsd._cli.common import ConfigOption, JsonOption, out
from asrsd._cli.ctl.policy import parse_options
from asrsd._cli.ctl.views import TimeoutOption, show, talk
from asrsd._core.model.errors import InputError
from asrsd._files.tables.table import counted
from asrsd._mqtt.client import Json

_Name = Annotated[str | None, typer.Option(help="The candidate. Without one, the active policy is kept.")]
_Options = Annotated[
    list[str] | None, typer.Option(metavar="KEY=VALUE", help="Replaces the site file's option.")
]


def start(
    config: ConfigOption,
    storage: _Name = None,
    routing: _Name = None,
    storage_option: _Options = None,
    routing_option: _Options = None,
    json: JsonOption = False,
    timeout: TimeoutOption = 180,
) -> None:
    """Run a candidate and the active policies side by side, each on a simulated copy of the site."""
    if not storage and not routing:
        raise InputError("name a candidate with --storage, --routing or both")
    given = {
        "storage": storage,
        "routing": routing,
        "storage_options": parse_options(storage_option) or None,
        "routing_options": parse_options(routing_option) or None,
    }
    show(talk(config, timeout, lambda daemon: daemon.order("shadow_start", **given)), json, _print)


def status(config: ConfigOption, json: JsonOption = False, timeout: TimeoutOption = 10) -> None:
    """Show travel and waits under the candidate, beside those under the active policies."""
    show(talk(config, timeout, lambda daemon: daemon.order("shadow_status")), json, _print)


def stop(config: ConfigOption, json: JsonOption = False, timeout: TimeoutOption = 10) -> None:
    """End the shadow, and show its last figures."""
    show(talk(config, timeout, lambda daemon: daemon.order("shadow_stop")), json, _print)


def promote(config: ConfigOption, json: JsonOption = False, timeout: TimeoutOption = 180) -> None:
    """Swap the candidate in, with the very code that was tried, and end the shadow."""
    show(talk(config, timeout, lambda daemon: daemon.order("shadow_promote")), json, _print)


def _print(shadow: Json) -> None:
    if shadow["state"] == "none":
        out.print("No shadow. Start one with: asrsd ctl shadow start --storage NAME")
        return
    behind = f", {shadow['behind']:,} not yet worked through" if shadow["behind"] else ""
    out.print(
        f"Shadow {shadow['state']}: {counted(shadow['requests'], 'request')} since {shadow['since']}{behind}",
        style="bold",
    )
    if shadow["problem"]:
        out.print(shadow["problem"])
    active, candidate = _column(shadow["active"]), _column(shadow["candidate"])
    rows = [("", "ACTIVE", "CANDIDATE"), *((name, active[name], candidate[name]) for name in active)]
    width = max(len(row[1]) for row in rows)
    out.print("\n" + "\n".join(f"{name:20}{old:{width}}   {new}" for name, old, new in rows) + "\n")
    for side in ("active", "candidate"):
        if fault := shadow[side]["policy_fault"]:
            out.print(f"The first fault on the {side} side: {fault}")
    if (saved := shadow["travel_saved"]) is not None:
        more = f"{abs(saved):.1%} {'less' if saved > 0 else 'more'}" if round(saved, 3) else "the same"
        out.print(f"The candidate travels {more} a job.")
    elif shadow["pace"] is None and shadow["state"] == "running":
        out.print("The copies start once a live crane has finished a cycle, and keep its pace.")


def _column(side: Json) -> dict[str, str]:
    per_job, waits = side["travel_per_job_s"], side["wait_s"]
    return {
        "Storage": side["storage"],
        "Routing": side["routing"],
        "Jobs done": f"{side['completed']:,}",
        "Jobs waiting": f"{side['unfinished']:,}",
        "Jobs refused": f"{side['refused']:,}",
        "Travel": f"{side['travel_s']:,.0f} s",
        "Travel a job": "-" if per_job is None else f"{per_job:.2f} s",
        "Wait, mean": f"{waits['mean']:.1f} s",
        "Wait, 95% within": f"{waits['p95']:.1f} s",
        "Wait, longest": f"{waits['max']:.1f} s",
        "Late": f"{side['late']:,}",
        "Fallbacks": f"{side['fallbacks']:,}",
    }
