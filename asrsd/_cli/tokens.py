"""`asrsd token`: who may use the HTTP API. A running daemon follows each change at once."""

from typing import Annotated

import typer

from asrsd._api.tokens import add_token, read_tokens, revoke_token, tokens_path
from asrsd._cli.common import ConfigOption, JsonOption, err, out, print_json
from asrsd._files.site.config import read_config

Name = Annotated[str, typer.Argument(help="What the journal calls the sender, such as wms.")]


def add(
    name: Name,
    config: ConfigOption,
    read_only: Annotated[bool, typer.Option("--read-only", help="It can look, but send no request.")] = False,
) -> None:
    """Print a new token. Only its hash is kept, so it cannot be shown again."""
    site = read_config(config)
    print(add_token(tokens_path(site), name, read_only))
    if site.api is None:
        err.print(f"note: the API is off until {config} has an [api] table", markup=False)


def revoke(name: Name, config: ConfigOption) -> None:
    """End a token at once. The journal keeps its name on the requests that it sent."""
    revoke_token(tokens_path(read_config(config)), name)
    out.print(f"Revoked {name}.")


def list_tokens(config: ConfigOption, json: JsonOption = False) -> None:
    """List the tokens' names, and what each may do."""
    tokens = sorted(read_tokens(tokens_path(read_config(config))).items())
    if json:
        print_json([{"name": name, "read_only": t.read_only, "created": t.created} for name, t in tokens])
    else:
        lines = [
            f"{t.created[:10]}  {'read-only' if t.read_only else 'sends':9}  {name}" for name, t in tokens
        ]
        out.print("\n".join(lines) or "There are no tokens. Add one with asrsd token add.")
