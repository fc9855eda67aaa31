"""`asrsd check`: is the site file sound, do its policies work, and do its cranes answer?"""

import asyncio
import os
import re
from dataclasses import asdict
from typing import Annotated

import typer

from asrsd._api.settings import check_api
from asrsd._cli.common import ConfigOption, JsonOption, err, out, print_json
from asrsd._cli.rack_sketch import describe_rack, rack_fields
from asrsd._console.access import read_token
from asrsd._core.model.errors import InputError, OperationError
from asrsd._core.model.site import is_listed
from asrsd._daemon.standby.alone import check_standby
from asrsd._files.site.addresses import check_host, topic_warnings
from asrsd._files.site.config import Config, read_config
from asrsd._files.site.warnings import layout_warnings
from asrsd._http.endpoint import HttpEndpoint
from asrsd._journal.schema import check_sqlite
from asrsd._mqtt.link import check_credentials
from asrsd._mqtt.survey import Survey, survey
from asrsd._policy_host.checking import check_policies


def check(
    config: ConfigOption,
    broker: Annotated[
        bool,
        typer.Option("--broker", help="Also connect, and report which machines answer. Nothing is sent."),
    ] = False,
    json: JsonOption = False,
) -> None:
    """Validate the site file, and put a trial question to its policies and plugins."""
    site_file = read_config(config, note=err.print)
    site = site_file.layout
    check_sqlite()
    check_credentials(site_file.broker)
    check_standby(site_file)
    _check_state_dir(site_file)
    if site_file.console.enabled:
        _check_console(site_file)
    check_api(site_file)
    warnings = [
        *topic_warnings(site.name, list(site.cranes), list(site.network.points_of)),
        *layout_warnings(site),
    ]
    for warning in warnings:
        err.print(f"warning: {warning}")
    policies = asyncio.run(check_policies(site_file))
    if not json:
        out.print(f"Site {site.name}: {len(site.slots):,} slots, cranes {', '.join(site.cranes)}.")
        for name, points in site.network.points_of.items():
            out.print(f"Conveyor {name}: {len(points):,} points.")
        for aisle in site.aisles.values():
            if is_listed(aisle) or aisle.depth > 1:
                out.print("\n".join(describe_rack(aisle)))
        for label in policies:
            out.print(f"The policy {label} passed its trial.")
    found = asyncio.run(survey(site_file.broker, site_file.layout)) if broker else None
    if json:
        fields = {"site": site.name, "aisles": len(site.aisles), "slots": len(site.slots)}
        fields["racks"] = [rack_fields(aisle) for aisle in site.aisles.values()]
        print_json(
            fields
            | {"policies": policies, "warnings": warnings}
            | ({"broker": asdict(found)} if found else {})
        )
    elif found:
        _print_survey(found, site_file)
    if found and (silent := found.silent):
        raise OperationError(
            f"no usable state from {', '.join(name for _, name in silent)}. Does the gateway publish on "
            f"{site_file.broker.topic_root}{'/'.join(silent[0])}/state, and may this user read that?"
        )


def _check_state_dir(config: Config) -> None:
    """Its owner is not checked, since the daemon may run as another user."""
    folder = config.path(config.state_dir)
    for path in (folder, *folder.parents):
        if os.path.isfile(path):
            raise InputError(f"state_dir: {path} is a file, not a folder")


def _check_console(config: Config) -> None:
    """The daemon would only log these, since the cranes can work without a console."""
    console = config.console
    check_host("console.host", console.host)
    for name in console.host_names:
        # A browser's Host header has this form, and users copy it.
        check_host("console.host_names", re.sub(r"^\[(.+)\](?::\d+)?$|^([^:]+):\d+$", r"\1\2", name))
    if (console.host, console.port) == (config.mqtt.host, config.mqtt.port):
        raise InputError(f"console.port and mqtt.port are both {console.port}")
    HttpEndpoint.of(config, console).read_tls()
    if console.token_file:
        read_token(config)


def _print_survey(found: Survey, config: Config) -> None:
    out.print(f"The broker at {config.mqtt.host}:{config.mqtt.port} let us in.")
    out.print("A daemon is online." if found.daemon_online else "No daemon is online.")
    for name, crane in found.cranes.items():
        out.print(f"Crane {name}: {f'answers, in {crane.mode} mode' if crane.answers else crane.problem}.")
    for name in found.unknown_cranes:
        out.print(f"A crane called {name!r} reports too, but the site file has no such aisle.")
    for name, plc in found.conveyors.items():
        stopped = "".join(f"; {start} to {end} is stopped" for start, end in plc.stopped)
        out.print(f"Conveyor {name}: {f'answers{stopped}' if plc.answers else plc.problem}.")
    for name in found.unknown_conveyors:
        out.print(f"A conveyor called {name!r} reports too, but the site file has no such conveyor.")
