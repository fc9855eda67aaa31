"""`asrsd init`: a site file to start from."""

import json
import shlex
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from asrsd._cli.common import ConfigOption, out
from asrsd._core.model.errors import InputError
from asrsd._files.site.config import parse_config


def init(
    config: ConfigOption = Path("site.toml"),
    site: Annotated[str, typer.Option(help="The site's name in topics.")] = "main",
) -> None:
    """Write a site file with every key explained. An existing file is never overwritten."""
    text = files("asrsd._files.site").joinpath("new_site.toml").read_text("utf-8")
    text = text.replace('site = "main"', f"site = {json.dumps(site, ensure_ascii=False)}")
    parse_config(text, config)
    try:
        config.parent.mkdir(parents=True, exist_ok=True)
        with config.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        why = "it exists, and is left as it is" if config.exists() else error.strerror
        raise InputError(f"cannot write {config}: {why}") from None
    out.print(f"Wrote {config}. Describe your rack in it, then run:")
    out.print(f"  asrsd check --config {shlex.quote(str(config))}")
