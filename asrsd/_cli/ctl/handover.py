"""`asrsd ctl handover`."""

from typing import Annotated

import typer

from asrsd._cli.common import ConfigOption, JsonOption, err, out
from asrsd._cli.ctl.views import TimeoutOption, show, talk
from asrsd._core.model.errors import OperationError
from asrsd._mqtt.client import Client, Json


def handover(
    config: ConfigOption,
    to: Annotated[
        str | None, typer.Argument(metavar="NAME", help="The standby. The most ready one, if none is named.")
    ] = None,
    force: Annotated[
        bool,
        typer.Option("--force", help="Even if its site file has other equipment, or a policy is missing."),
    ] = False,
    json: JsonOption = False,
    timeout: TimeoutOption = 20,
) -> None:
    """Make a standby the active daemon, and wait until it commands. The old one becomes a standby."""

    async def hand_over(daemon: Client) -> Json:
        done: Json = await daemon.order("handover", to=to, force=force or None)
        active = await daemon.active_in(done["term"])
        if active != done["to"]:
            raise OperationError(
                f"{done['to']} has not taken over, and {active or 'no daemon'} is active. See its log."
            )
        return done

    done = talk(config, timeout, hand_over)
    if done["differences"]:
        err.print(f"note: {done['to']} differs from {done['from']} in {', '.join(done['differences'])}")
    show(done, json, lambda _: out.print(f"{done['to']} is active."))
