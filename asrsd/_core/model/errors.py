"""Errors that are reported to a person in one line, without a traceback."""


class InputError(Exception):
    """A file, option or message that the user must correct. Commands exit with 2."""


class OperationError(Exception):
    """Sound input, but the work could not be done. Commands exit with 1."""


def missing_extra(extra: str) -> OperationError:
    return OperationError(f"this needs the extra {extra}; in asrsd's folder, run: pip install '.[{extra}]'")
