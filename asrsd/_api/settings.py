"""Checking `[api]` before anything starts. This imports no web server, so it is quick."""

from asrsd._api.signing import read_keys
from asrsd._core.model.errors import InputError
from asrsd._files.site.addresses import check_host
from asrsd._files.site.config import Config
from asrsd._http.endpoint import HttpEndpoint
from asrsd._tls import trusting


def check_api(config: Config) -> None:
    if (api := config.api) is None:
        return
    check_host("api.host", api.host)
    others = {"mqtt": config.mqtt, "console": config.console if config.console.enabled else None}
    for name, other in others.items():
        if other and (other.host, other.port) == (api.host, api.port):
            raise InputError(f"api.port and {name}.port are both {api.port}")
    HttpEndpoint.of(config, api).read_tls()
    if webhook := api.webhook:
        read_keys(config.path(webhook.secret_file))
        if webhook.ca_file:
            trusting("api.webhook.ca_file", config.path(webhook.ca_file))
