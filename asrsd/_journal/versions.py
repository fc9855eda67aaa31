"""Which version of asrsd wrote which inputs. It is kept as a setting, since old inputs are pruned."""

from importlib.metadata import version

from asrsd._journal.reader import Reader

VERSION = version("asrsd")
SETTING = "versions"
_BEFORE_THE_SETTING = (0, "0.1.0")


def _history(journal: Reader) -> list[tuple[int, str]]:
    """Each version that has written the journal, with the number of its first input."""
    return [(since, name) for since, name in journal.setting(SETTING) or [_BEFORE_THE_SETTING]]


def after_upgrade(journal: Reader, next_input: int) -> list[tuple[int, str]] | None:
    """The setting's new value, or None if this version was the last to write."""
    history = _history(journal)
    return None if history[-1][1] == VERSION else [*history, (next_input, VERSION)]


def versions_between(journal: Reader, first: int, last: int) -> list[str]:
    """The versions that wrote the inputs from `first` to `last`."""
    history = _history(journal)
    at_start = [name for since, name in history if since <= first][-1]
    return [at_start, *(name for since, name in history if first < since <= last)]
