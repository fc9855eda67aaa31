"""`asrsd feed`: a stream to a live daemon."""

import secrets
from dataclasses import replace
from typing import Annotated

import typer

from asrsd._cli.common import ConfigOption, JsonOption, SpeedOption, err, out, print_json
from asrsd._cli.file_options import StreamArgument, reads_files
from asrsd._cli.progress import progress_bar
from asrsd._cli.running import until_stopped
from asrsd._core.model.errors import OperationError
from asrsd._daemon import logs
from asrsd._files.logs.stream import read_stream
from asrsd._files.logs.workload import at_site
from asrsd._files.site.config import read_config
from asrsd._files.tables.options import ReadOptions
from asrsd._mqtt.link import check_credentials
from asrsd_sim._feed import OPEN_AN_AISLE, Feed


@reads_files
def feed(
    stream: StreamArgument,
    config: ConfigOption,
    speed: SpeedOption = 1.0,
    ahead: Annotated[
        int | None,
        typer.Option(min=1, help=f"The most requests open at once: {OPEN_AN_AISLE} an aisle by default."),
    ] = None,
    json: JsonOption = False,
    *,
    files: ReadOptions,
) -> None:
    """Send a stream to the daemon as a WMS should, and wait until every request has ended."""
    site_file = read_config(config)
    check_credentials(site_file.broker)
    requests = read_stream(stream, at_site(files, site_file), site_file.layout, live=True)
    logs.configure("info")
    sender = Feed(site_file, speed, ahead)
    # Rows with no id of their own are new requests each time that the file is sent.
    requests = replace(requests, id_prefix=f"feed-{secrets.token_hex(4)}")
    with progress_bar("Feeding", len(requests)) as sender.progress:
        stopped = until_stopped(sender.run(requests))
    for code, message in sender.problems.items():
        err.print(f"the first {code}: {message}")
    changes = dict(sender.stock.counts)
    if json:
        print_json(dict(sender.counts) | ({"stock_changes": changes} if changes else {}))
    else:
        out.print(", ".join(f"{count} {name}" for name, count in sender.counts.items()))
        if changes:
            listed = ", ".join(f"{count} {kind}" for kind, count in changes.items())
            out.print(f"Stock changes that no request asked for: {listed}")
    if stopped:
        raise OperationError("stopped before the end; the requests already accepted carry on")
