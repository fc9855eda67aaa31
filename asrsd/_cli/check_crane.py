"""`asrsd check-crane`: which of the crane rules does a gateway keep?"""

import sys
from collections import Counter
from dataclasses import asdict
from typing import Annotated

import typer

from asrsd._cli.common import ConfigOption, JsonOption, err, out, print_json
from asrsd._cli.running import until_stopped
from asrsd._core.model.errors import InputError, OperationError
from asrsd._core.model.site import Aisle
from asrsd._files.site.config import read_config
from asrsd._messages.fields import unknown
from asrsd._mqtt.link import check_credentials
from asrsd._plc.check.session import RuleResult, Session


def check_crane(
    crane: str,
    config: ConfigOption,
    slot: Annotated[
        str | None, typer.Option(help="An empty slot. A test pallet goes into it and comes out again.")
    ] = None,
    hands_on: Annotated[
        bool, typer.Option("--hands-on", help="Also try manual mode and a power cut, which you carry out.")
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Move the crane without asking.")] = False,
    json: JsonOption = False,
) -> None:
    """Report which of the crane rules a gateway keeps. This MOVES the crane; the daemon must be stopped."""
    site_file = read_config(config)
    site = site_file.layout
    if crane not in site.cranes:
        raise InputError(unknown("crane", crane, site.cranes))
    if slot is not None and (slot not in site.slots or site.crane_of[site.slots[slot].aisle] != crane):
        raise InputError(f"--slot: {'aisle' if crane in site.aisles else 'crane'} {crane} has no slot {slot}")
    check_credentials(site_file.broker)
    aisles = site.cranes[crane]
    if aisles[1:]:
        err.print(f"{crane} goes to each of {', '.join(each.name for each in aisles)}. Nobody may be in any.")
    err.print(_warning(site.aisles[site.slots[slot].aisle] if slot else aisles[0], site.name, slot))
    if not yes:
        _ask(crane)

    results: list[RuleResult] = []

    def judged(result: RuleResult) -> None:
        results.append(result)
        _print(result, json)

    session = Session(
        site_file, crane, lambda text: err.print(f">>> {text}", style="bold"), judged, slot, hands_on
    )
    if until_stopped(session.run()):
        raise OperationError(f"stopped; {crane} still finishes the command that it has")
    counts = Counter(result.outcome for result in results)
    if json:
        print_json({"crane": crane, "rules": [asdict(result) for result in results]})
    else:
        out.print(f"\n{counts['kept']} kept, {counts['broken']} broken, {counts['not tried']} not tried.")
    if counts["broken"]:
        raise OperationError(f"{crane} breaks {counts['broken']} of the crane rules")
    # A crane that cannot travel without a load is first commanded by the second rule.
    if all(result.outcome != "kept" for result in results[:2]):
        raise OperationError(f"{crane} could not be commanded: {results[1].why}")


def _warning(aisle: Aisle, site: str, slot: str | None) -> str:
    name, way_in, way_out = aisle.crane.name or aisle.name, aisle.inputs[0].name, aisle.outputs[0].name
    empty = slot or way_out
    pallet = f"It then takes a test pallet from {way_in} to {slot}, and out to {way_out}.\n" if slot else ""
    if slot and (front := aisle.front_of[[each.name for each in aisle.slots].index(slot)]) >= 0:
        pallet += (
            f"{aisle.slots[front].name} must be empty too. The pallet is also put there,\n"
            "and the crane is told to pick behind it. One that does not refuse will hit the pallet.\n"
        )
    return (
        f"This will MOVE crane {name} of site {site} for some minutes, as far as the middle of the rack.\n"
        f"It is told to drop at {empty} with an empty fork, which it should refuse.\n{pallet}"
        f"Nobody may be in the aisle. The crane must be in automatic, and its fork and {empty} empty.\n"
        "Ctrl-C sends no further command, but only the crane's own controls stop it.\n\n"
        f"Afterwards the daemon holds {name}, whose seq will be above its own (the alarm journal_behind).\n"
        f"See that the aisle is as it was, then run: asrsd ctl confirm {name}\n"
    )


def _ask(crane: str) -> None:
    err.print(f"Move {crane}? Type yes to go on: ", end="")
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise OperationError("nothing was sent")


def _print(result: RuleResult, json: bool) -> None:
    broken = result.outcome == "broken"
    line = f"{result.outcome.upper() if broken else result.outcome:10}{result.rule:16}{result.text}"
    why = f"\n{'':26}{result.why[:1].upper()}{result.why[1:]}." if result.why else ""
    (err if json else out).print(line + why, style="bold" if broken else None)
