"""`asrsd ctl`: looking at a running site."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from asrsd._cli.common import ConfigOption, JsonOption, out, print_json
from asrsd._files.site.config import read_config
from asrsd._files.tables.table import counted
from asrsd._mqtt.client import Client, Json, client

T = TypeVar("T")
TimeoutOption = Annotated[
    float, typer.Option(min=0.1, max=3600, help="Seconds to wait for the daemon's answer.")
]


def talk(
    config: Path, timeout_s: float, work: Callable[[Client], Awaitable[T]], *, events: bool = False
) -> T:
    async def main() -> T:
        async with client(read_config(config).broker, timeout_s, events=events) as daemon:
            return await work(daemon)

    return asyncio.run(main())


def show(value: T, json: bool, as_text: Callable[[T], None]) -> None:
    if json:
        print_json(value)
    else:
        as_text(value)


def print_table(rows: Sequence[Json], columns: Sequence[str], none: str) -> None:
    """Plain aligned lines: quick for 20,000 rows, and fit for grep."""
    if not rows:
        out.print(none)
        return
    used = [column for column in columns if any(row.get(column) not in (None, [], "") for row in rows)]
    lines = [
        [column.upper().replace("_", " ") for column in used],
        *([_cell(row.get(c)) for c in used] for row in rows),
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    print("\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines))


def _cell(value: object) -> str:
    text = ",".join(map(str, value)) if isinstance(value, list) else "" if value is None else str(value)
    return "".join(c if c.isprintable() else "?" for c in text) or "-"


def status(config: ConfigOption, json: JsonOption = False, timeout: TimeoutOption = 10) -> None:
    """Show the cranes, the policies and the alarms."""

    async def ask(daemon: Client) -> Json:
        found: Json = await daemon.order("status")
        if found["alarm_count"] > len(found["alarms"]):
            found["alarms"] = await daemon.listing("alarms")
        return found

    show(talk(config, timeout, ask), json, _print_status)


def _print_status(site: Json) -> None:
    draining = "" if not site["draining"] else ", draining" if site["open_requests"] else ", drained"
    loads, work = counted(site["loads"], "load"), counted(site["open_requests"], "open request")
    out.print(f"Site {site['site']}: {loads}, {work}{draining}")
    if "active" in site:
        out.print(f"Daemon {site['active']} is active")
        for each in site["standbys"]:
            out.print(
                f"Standby {each['name']} is {each['state']}" + (f": {each['why']}" if each["why"] else "")
            )
    out.print(f"Storage policy {site['policies']['storage']}, routing policy {site['policies']['routing']}\n")
    cranes = [
        crane | {"crane": name, "doing": _doing(crane["command"]), "fork": _forks(crane)}
        for name, crane in site["cranes"].items()
    ]
    aisle = ["aisle"] * any("aisle" in crane for crane in cranes)
    print_table(cranes, ["crane", *aisle, "state", "waiting", "free_slots", "fork", "in_doubt", "doing"], "")
    out.print()
    _print_alarms(site["alarms"])


def _forks(crane: Json) -> str | None:
    def words(fork: Json) -> str:
        out_of_service = "" if fork["in_service"] else " (paused)" if fork["paused"] else " (failed)"
        return f"{fork['load'] or '-'}{out_of_service}"

    return ", ".join(map(words, crane["forks"])) if "forks" in crane else crane["fork"]


def _doing(command: Json | None) -> str | None:
    return (
        _step(command["steps"][command["done"]]) if command and command["steps"][command["done"] :] else None
    )


def _step(step: Json) -> str:
    how = f" with fork {step['fork']}" if "fork" in step else ""
    how += ", at the same time" if step.get("together") else ""
    return f"{step['do']} {step['load']} at {step['at']}{how}" if step["load"] else f"move to {step['at']}"


def alarms(config: ConfigOption, json: JsonOption = False, timeout: TimeoutOption = 10) -> None:
    """List the alarms, each with its remedy."""
    show(talk(config, timeout, lambda daemon: daemon.listing("alarms")), json, _print_alarms)


def _print_alarms(found: list[Json]) -> None:
    for alarm in found:
        out.print(f"ALARM {alarm['id']}, since {alarm['since']}", style="bold")
        out.print(f"  {alarm['message']}\n  {alarm['remedy']}")
    if not found:
        out.print("No alarms.")


def inventory(
    config: ConfigOption,
    sku: Annotated[str | None, typer.Option(help="Only this product.")] = None,
    lot: Annotated[str | None, typer.Option(help="Only this lot.")] = None,
    held: Annotated[bool, typer.Option("--held", help="Only loads that are on hold.")] = False,
    missing: Annotated[bool, typer.Option("--missing", help="List the missing loads instead.")] = False,
    json: JsonOption = False,
    timeout: TimeoutOption = 10,
) -> None:
    """List the loads and where they are, oldest first."""
    wanted = {"sku": sku, "lot": lot, "held": held, "missing": missing}
    loads = talk(config, timeout, lambda daemon: daemon.listing("inventory", "after", **wanted))
    columns = ["load", "sku", "where", "place", "pallet", "fill", "due", "reserved_by"]
    columns += ["lot", "expires", "hold"]
    show(loads, json, lambda rows: print_table(rows, columns, "No loads."))


def requests(config: ConfigOption, json: JsonOption = False, timeout: TimeoutOption = 10) -> None:
    """List the open requests, oldest first."""
    found = talk(config, timeout, lambda daemon: daemon.listing("requests"))
    columns = ["request", "type", "status", "load", "station", "accepted", "priority", "deadline"]
    columns += ["group", "position"]
    show(found, json, lambda rows: print_table(rows, columns, "No open requests."))


def blocked(config: ConfigOption, json: JsonOption = False, timeout: TimeoutOption = 10) -> None:
    """List the blocked slots."""
    found = talk(config, timeout, lambda daemon: daemon.listing("blocked"))
    show(
        found,
        json,
        lambda rows: print_table(rows, ["slot", "since", "reason", "blocks"], "No blocked slots."),
    )


def events(
    config: ConfigOption,
    since: Annotated[int, typer.Option(min=0, help="The last seq that you have.")] = 0,
    json: JsonOption = False,
    timeout: TimeoutOption = 10,
) -> None:
    """List the events after a number."""
    show(
        talk(config, timeout, lambda daemon: daemon.listing("events", "since", since=since)),
        json,
        print_events,
    )


def print_events(found: list[Json]) -> None:
    rows = [event | {"note": event["error"]["message"]} if "error" in event else event for event in found]
    columns = ["seq", "time", "request", "type", "status", "load", "station", "slot", "pallet", "note"]
    print_table(rows, columns, "No events.")


def history(load: str, config: ConfigOption, json: JsonOption = False, timeout: TimeoutOption = 10) -> None:
    """Show where a load is, and what has happened to it."""

    def as_text(found: Json) -> None:
        now = found["now"]
        out.print(f"{load}: {now['where']} {now['place']}\n" if now else f"{load} is not in the site.\n")
        print_events(found["history"])

    show(talk(config, timeout, lambda daemon: daemon.order("history", load=load)), json, as_text)


def explain(
    request: str, config: ConfigOption, json: JsonOption = False, timeout: TimeoutOption = 10
) -> None:
    """Show which policies chose a request's slot and turn, and what else they weighed."""
    show(
        talk(config, timeout, lambda daemon: daemon.order("explain", request=request)),
        json,
        _print_explanation,
    )


def _batch(plan: Json) -> str:
    jobs = "1 job" if plan["jobs"] == 1 else f"{plan['jobs']} jobs"
    proof = "proven optimal" if plan["proven"] else "not proven"
    return f"{jobs}, planned at a cost of {plan['cost_s']:.1f} s; bound {plan['bound_s']:.1f} s, {proof}"


def _print_explanation(found: Json) -> None:
    event, entry = found["event"], found["entry"]
    out.print(f"Request {found['request']}: {event['type']} {event.get('load', '')}, {event['status']}")
    if "error" in event:
        out.print(f"  {event['error']['message']}")
    if found.get("token"):
        out.print(f"  It came over HTTP, with the token {found['token']}")
    if entry:
        station = entry.get("station", event.get("station"))
        choice = f"pallet {entry['partner']}" if "partner" in entry else station
        overruled = "" if station == event.get("station") else f", but it came to {event.get('station')}"
        out.print(f"  On acceptance, {entry['policy']} chose {choice}{overruled}")
    if found["waiting_for"]:
        out.print(f"  It waits for {found['waiting_for']}")
    for cycle in found["cycles"]:
        out.print(f"\nCommand {cycle['seq']} of {cycle['crane']}, {cycle['time']}", style="bold")
        gap = None if cycle.get("gap") is None else f"{cycle['gap']:.2%}"
        lines: dict[str, Any] = {
            "Steps": "; ".join(map(_step, cycle["steps"])),
            "Slot by": " - ".join(filter(None, (cycle.get("storage"), cycle.get("storage_note")))),
            "Order by": " - ".join(filter(None, (cycle.get("routing"), cycle.get("routing_note")))),
            "Batch": cycle.get("batch") and _batch(cycle["batch"]),
            "Solver's gap": gap,
            "Controller": cycle["reason"],
            "Fallback": cycle["fallback"] or "no",
        }
        for name, text in lines.items():
            if text:
                out.print(f"  {name + ':':14}{text}")
        for offer in cycle.get("offers", ()):
            taken = (
                "  <- taken"
                if any(step["do"] == "drop" and step["at"] == offer["slot"] for step in cycle["steps"])
                else ""
            )
            out.print(f"  {'Offered:':14}{offer['slot']} at {offer['price_s']:.1f} s{taken}")
