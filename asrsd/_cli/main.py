"""The `asrsd` command: a table of subcommands, and the one place where errors become exit codes."""

import contextlib
import importlib
import os
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from asrsd._cli.unused_options import NotingCommand
from asrsd._core.model.errors import InputError, OperationError

# Command -> "module:function". Only the module of the command in use is imported, to start fast.
COMMANDS = {
    "demo": "demo:demo",
    "init": "init:init",
    "check": "check:check",
    "check-crane": "check_crane:check_crane",
    "run": "run:run",
    "gateway": "gateway:gateway",
    "console": "console:console",
    "user add": "users:add",
    "user list": "users:list_users",
    "user password": "users:password",
    "user role": "users:role",
    "user remove": "users:remove",
    "token add": "tokens:add",
    "token list": "tokens:list_tokens",
    "token revoke": "tokens:revoke",
    "simulate": "simulate:simulate",
    "feed": "feed:feed",
    "soak": "soak:soak",
    "ctl status": "ctl.views:status",
    "ctl alarms": "ctl.views:alarms",
    "ctl inventory": "ctl.views:inventory",
    "ctl requests": "ctl.views:requests",
    "ctl blocked": "ctl.views:blocked",
    "ctl blocks": "ctl.causes:blocks",
    "ctl holds": "ctl.causes:holds",
    "ctl events": "ctl.views:events",
    "ctl history": "ctl.views:history",
    "ctl explain": "ctl.views:explain",
    "ctl store": "ctl.requests:store",
    "ctl retrieve": "ctl.requests:retrieve",
    "ctl move": "ctl.requests:move",
    "ctl amend": "ctl.requests:amend",
    "ctl done": "ctl.requests:done",
    "ctl remove": "ctl.requests:remove",
    "ctl priority": "ctl.orders:priority",
    "ctl skip": "ctl.orders:skip",
    "ctl hold": "ctl.causes:hold",
    "ctl release": "ctl.causes:release",
    "ctl reconcile": "ctl.reconcile:reconcile",
    "ctl undo": "ctl.orders:undo",
    "ctl cancel": "ctl.orders:cancel",
    "ctl pause": "ctl.orders:pause",
    "ctl resume": "ctl.orders:resume",
    "ctl drain": "ctl.orders:drain",
    "ctl withdraw": "ctl.orders:withdraw",
    "ctl block": "ctl.causes:block",
    "ctl unblock": "ctl.causes:unblock",
    "ctl close": "ctl.orders:close_way",
    "ctl open": "ctl.orders:open_way",
    "ctl locate": "ctl.orders:locate",
    "ctl confirm": "ctl.orders:confirm",
    "ctl clear": "ctl.orders:clear",
    "ctl backup": "ctl.orders:backup",
    "ctl handover": "ctl.handover:handover",
    "ctl policy list": "ctl.policy:policy_list",
    "ctl policy set": "ctl.policy:policy_set",
    "ctl policy rollback": "ctl.policy:rollback",
    "ctl shadow start": "ctl.shadow:start",
    "ctl shadow status": "ctl.shadow:status",
    "ctl shadow stop": "ctl.shadow:stop",
    "ctl shadow promote": "ctl.shadow:promote",
    "export": "journal:export",
    "journal verify": "journal:verify",
    "journal restore": "journal:restore",
    "standby status": "standby:status",
    "standby seed": "standby:seed",
    "replay": "replay:replay",
    "compare": "compare:compare",
    "generate": "generate:generate",
    "plan route": "plan.route:route",
    "plan storage": "plan.storage:storage",
    "plan cycle-time": "plan.cycle_time:cycle_time",
    "plan zones": "plan.zones:zones",
    "plugin new": "plugin:new",
    "plugin test": "plugin:test",
}
GROUPS = {
    "ctl": "Look at a running site, and give it orders.",
    "ctl policy": "Change the policies of a running site.",
    "ctl shadow": "Try a policy on the live requests, commanding nothing.",
    "user": "Manage who can sign in to the console.",
    "token": "Manage who can use the HTTP API.",
    "plan": "Solve the papers' problems offline.",
    "plugin": "Write and test policies.",
    "standby": "Look at the database that a site's daemons share, and seed it afresh.",
    "journal": "Check and restore the journal.",
}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"asrsd {version('asrsd')}")
        raise typer.Exit


def _asrsd(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Run an automated storage and retrieval system over MQTT."""


def _app(words: list[str]) -> typer.Typer:
    root = typer.Typer(
        pretty_exceptions_enable=False,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode="markdown",
    )
    root.callback()(_asrsd)
    apps = {"": root}

    def group(path: str) -> typer.Typer:
        if path not in apps:
            parent, _, name = path.rpartition(" ")
            apps[path] = typer.Typer(help=GROUPS[path], no_args_is_help=True)
            group(parent).add_typer(apps[path], name=name)
        return apps[path]

    named = [path for path in COMMANDS if words[: len(path.split())] == path.split()]
    for path in named or [path for path in COMMANDS if path.split()[:1] == words[:1]] or COMMANDS:
        parent, _, name = path.rpartition(" ")
        module, function = COMMANDS[path].split(":")
        command = getattr(importlib.import_module(f"asrsd._cli.{module}"), function)
        group(parent).command(name, cls=NotingCommand)(command)
    return root


def main() -> None:
    # The matrices are small, so further threads only spin, and on cores that other processes need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        _app(sys.argv[1:])(prog_name="asrsd")
    except* BrokenPipeError:
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except* (InputError, OperationError, OSError) as errors:
        error: BaseException = errors
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        print(f"asrsd: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
