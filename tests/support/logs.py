"""The invented exports in tests/files/logs, and a way to read them or a text like them."""

from pathlib import Path

from asrsd._files.logs.workload import read_workload
from asrsd._files.site.config import read_config
from asrsd._files.tables.options import ReadOptions
from asrsd._files.tables.proposal import OptionsNeeded

LOGS = Path(__file__).parents[1] / "files" / "logs"
SITE_FILE = LOGS / "site.toml"


def path_of(folder, name, content):
    """`content` is a file of LOGS by name, or a file's text."""
    if content is None or "\n" not in content:
        return content and LOGS / content
    (folder / name).write_text(content, "utf-8")
    return folder / name


def read_log(folder, log, stock=None, site=SITE_FILE, infer_stock=False, **options):
    paths = path_of(folder, "log.csv", log), path_of(folder, "stock.csv", stock)
    return read_workload(*paths, read_config(site), ReadOptions(**options), infer_stock=infer_stock)


def read_as_proposed(folder, log, stock=None):
    """The log must be refused as it is, and read with the options that the error proposes."""
    try:
        read_log(folder, log, stock)
    except OptionsNeeded as needed:
        return read_log(folder, log, stock, **needed.guess.given())
    raise AssertionError("it was read without options")


def fields(workload, *names):
    return [tuple(getattr(request, name) for name in names) for _, request in workload.stream]


def noted(workload, text):
    return any(text in note for note in workload.notes)
