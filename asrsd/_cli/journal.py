"""`asrsd export` and `asrsd journal`: the journal, from outside the daemon."""

from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from asrsd._cli.common import ConfigOption, JsonOption, err, out, print_json
from asrsd._cli.file_options import check_outputs
from asrsd._cli.progress import progress_bar
from asrsd._core.model.errors import InputError, OperationError
from asrsd._files.logs.write import write_stock, write_stream
from asrsd._files.site.config import Config, read_config
from asrsd._journal import restore as restoring
from asrsd._journal import verify as verifying
from asrsd._journal.export import Period
from asrsd._journal.rerun import still
from asrsd._journal.schema import FILE_NAME
from asrsd._messages.fields import encode, iso

_Time = Annotated[
    str | None, typer.Option(metavar="TIME", help="ISO 8601; with no offset, in the site's zone.")
]


def _journal_of(config: Config) -> Path:
    return config.path(config.state_dir) / FILE_NAME


def _existing(backup: Path) -> Path:
    if not backup.is_file():
        raise InputError(f"there is no file {backup}")
    return backup


def export(
    config: ConfigOption,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The stream: .jsonl or .csv, with .gz if you like.")
    ],
    stock: Annotated[
        Path | None, typer.Option(help="Write the stock at the start of the period here.")
    ] = None,
    since: _Time = None,
    until: _Time = None,
    as_sent: Annotated[
        bool, typer.Option("--as-sent", help="Every request unchanged, even those that moved nothing.")
    ] = False,
    json: JsonOption = False,
) -> None:
    """Write a period of the journal as a stream, with its opening stock. The daemon can keep running."""
    site_file = read_config(config)
    path = _journal_of(site_file)
    start, end = (_moment(flag, text, site_file) for flag, text in (("--since", since), ("--until", until)))
    if start is not None and end is not None and end <= start:
        raise InputError("--until should be later than --since")
    check_outputs({"--output": output, "--stock": stock}, [config, path])
    with still(path) as journal:
        period = Period(journal, start, end, as_sent)
        opening = period.stock()
        requests = write_stream(output, period.requests(), absolute=True)
        corrections = period.corrections()
    if stock:
        write_stock(stock, opening, absolute=True)
    elif opening:
        err.print(f"note: the period began with {len(opening)} loads in stock; --stock writes them")
    if period.left_out:
        counts = ", ".join(f"{count} {what}" for what, count in period.left_out.items())
        err.print(f"note: left out what moved nothing ({counts}); --as-sent keeps it")
    if corrections:
        err.print(f"note: operators corrected the record {corrections} times, which a replay does not repeat")
    if json:
        print_json({"requests": requests, "stock": len(opening), "left_out": dict(period.left_out)})
    else:
        out.print(
            f"Wrote {requests} requests to {output}"
            + (f", and {len(opening)} loads to {stock}." if stock else ".")
        )


def _moment(flag: str, text: str | None, config: Config) -> float | None:
    if text is None:
        return None
    try:
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or ZoneInfo(config.timezone)).timestamp()
    except (ValueError, OverflowError):
        raise InputError(
            f"{flag} {text}: expected a time such as 2027-03-01 or 2027-03-01T06:00:00Z"
        ) from None


def verify(
    backup: Annotated[
        Path | None, typer.Argument(metavar="BACKUP", help="If not the site's own journal.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option("--config", "-c", envvar="ASRSD_CONFIG", help="The site file.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Run the recorded inputs through the controller again, and compare commands, events and state."""
    if backup:
        path = _existing(backup)
    elif config:
        path = _journal_of(read_config(config))
    else:
        raise InputError("name a backup, or a site with --config")
    with progress_bar("Verifying", 1000) as progress:
        outcome = verifying.verify(path, lambda share: progress(int(1000 * share)))
    if json:
        print_json({"ok": outcome.difference is None} | asdict(outcome))
    else:
        _print_verification(outcome)
    if outcome.difference:
        raise OperationError(
            "the journal does not follow from its inputs. Keep a copy of it, and check the stock"
        )


def _print_verification(outcome: verifying.Verification) -> None:
    for other in outcome.other_versions:
        out.print(
            f"Another version, asrsd {other.version}, wrote inputs {other.first_input} to "
            f"{other.last_input}. This one reruns them differently from input {other.difference.input} on, "
            "as is usual after an upgrade."
        )
    if found := outcome.difference:
        out.print(f"The first difference is at input {found.input}, {found.time}: {found.what}")
        out.print(f"  journal: {encode(found.journal).decode()}\n  rerun:   {encode(found.rerun).decode()}")
    elif outcome.other_versions:
        out.print("The file and its records are sound, and all other inputs give the same results.")
    else:
        out.print(
            f"{outcome.inputs} inputs give the same {outcome.commands} commands, "
            f"{outcome.events} events and state."
        )


def restore(
    backup: Path,
    config: ConfigOption,
    files_only: Annotated[
        bool, typer.Option("--files-only", help="Write only the site file and the files that it names.")
    ] = False,
    json: JsonOption = False,
) -> None:
    """Put a backup in place, while the daemon is stopped. The cranes are then held.

    The users come back too, and those of the site's files that are missing, even the site file itself.
    """
    notes: list[str] = []

    def note(text: str) -> None:
        notes.append(text)
        (err if json else out).print(text)

    if files_only:
        restoring.restore_site_files(_existing(backup), config, note)
        print_json({"notes": notes}) if json else out.print("The journal and the users were left alone.")
        return
    done = restoring.restore_site(_existing(backup), config, note)
    if json:
        print_json(
            asdict(done)
            | {
                "backed_up_at": iso(done.backed_up_at),
                "old_journal": done.old_journal and str(done.old_journal),
                "notes": notes,
            }
        )
        return
    out.print(
        f"Restored {done.loads} loads and {done.open_requests} open requests, as of {iso(done.backed_up_at)}."
    )
    if done.old_journal:
        out.print(f"The journal that was there is in {done.old_journal}.")
    out.print(
        f"Epoch {done.epoch} begins with every crane held. "
        "Start the daemon, check the stock, then: asrsd ctl confirm"
    )
