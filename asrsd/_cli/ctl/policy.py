"""`asrsd ctl policy`: changing the policies of a running site."""

import tomllib
from enum import StrEnum
from typing import Annotated

import typer

from asrsd._cli.common import ConfigOption, JsonOption, out
from asrsd._cli.ctl.views import TimeoutOption, show, talk
from asrsd._core.model.errors import InputError
from asrsd._mqtt.client import Json


class PolicyKind(StrEnum):
    STORAGE = "storage"
    ROUTING = "routing"


OptionsOption = Annotated[
    list[str] | None,
    typer.Option("--option", "-o", metavar="KEY=VALUE", help="Replaces the site file's option."),
]


def parse_options(pairs: list[str] | None) -> Json:
    """A value is read as in a site file. What cannot be, is text."""
    options = {}
    for pair in pairs or ():
        key, equals, text = pair.partition("=")
        if not equals:
            raise InputError(f"the option {pair!r} should be written KEY=VALUE")
        try:
            options[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            options[key.strip()] = text
    return options


def policy_list(config: ConfigOption, json: JsonOption = False, timeout: TimeoutOption = 10) -> None:
    """Show the policies in place, and those that can be chosen."""

    def as_text(policies: Json) -> None:
        for kind, policy in policies.items():
            _print_policy(kind, policy)
            out.print(f"  available: {', '.join(sorted(policy['available']))}")

    show(talk(config, timeout, lambda daemon: daemon.order("policy_list")), json, as_text)


def policy_set(
    kind: PolicyKind,
    name: str,
    config: ConfigOption,
    option: OptionsOption = None,
    json: JsonOption = False,
    timeout: TimeoutOption = 90,
) -> None:
    """Swap a policy, loading its code afresh. The old one serves until the new one has passed a trial."""
    options = parse_options(option)
    policy = talk(
        config, timeout, lambda daemon: daemon.order("policy_set", kind=kind, name=name, options=options)
    )
    show(policy, json, lambda _: _print_policy(kind, policy))


def rollback(
    kind: PolicyKind, config: ConfigOption, json: JsonOption = False, timeout: TimeoutOption = 90
) -> None:
    """Go back to the policy before, with the code that it had."""
    policy = talk(config, timeout, lambda daemon: daemon.order("policy_rollback", kind=kind))
    show(policy, json, lambda _: _print_policy(kind, policy))


def _print_policy(kind: str, policy: Json) -> None:
    out.print(
        f"{kind}: {policy['running'] or policy['name'] + ', not running: the fallback serves'}", style="bold"
    )
    if policy["from_journal"]:
        out.print("  its file has changed; this is the journal's copy of the code")
    options = [f"{key}={value}" for key, value in policy["options"].items()]
    for name, values in (("options", options), ("earlier", policy["earlier"])):
        if values:
            out.print(f"  {name}: {', '.join(values)}")
    if policy["faults"]:
        out.print(f"  faults since the daemon started: {policy['faults']}; the last: {policy['last_fault']}")
