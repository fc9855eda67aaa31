"""`asrsd console`: the way in to the web console."""

from asrsd._cli.common import ConfigOption, JsonOption, out, print_json
from asrsd._console.access import link, read_token
from asrsd._core.model.errors import InputError
from asrsd._files.site.config import read_config


def console(config: ConfigOption, json: JsonOption = False) -> None:
    """Print the link to the web console, with the token that allows orders."""
    site_file = read_config(config)
    if not site_file.console.enabled:
        raise InputError(f"{config}: the console is off; set console.enabled = true and restart asrsd")
    token = read_token(site_file)
    if json:
        print_json({"link": link(site_file.console, token), "token": token})
    else:
        out.print(link(site_file.console, token))
