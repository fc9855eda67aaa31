"""The command line in the test's own process, which saves a start for each call."""

from typer.testing import CliRunner

from asrsd._cli.main import _app


def invoke(*words, input=None):
    """The result, with `stdout` and `stderr`. An error of asrsd's own is raised."""
    words = list(map(str, words))
    return CliRunner().invoke(_app(words), words, input=input, catch_exceptions=False)
