"""Names in a site file that are well-formed TOML, but that a network or a broker will not take."""

import ipaddress
import re
import socket
from collections.abc import Sequence

from asrsd._core.model.errors import InputError

_LABEL = re.compile(r"[\w-]{1,63}", re.ASCII)


def check_host(key: str, host: str) -> None:
    """Only the form is checked: a name server that is down must not stop a start."""
    if _is_host(host):
        return
    advice = "it should be a name such as plant-pc, or an IP address"
    if "://" in host:
        advice = f"leave out {host.partition('://')[0]}://"
    elif re.fullmatch(r"([^:]+|\[.+\]):\d+", host):
        advice = "leave out the port, which has a key of its own"
    elif host.startswith("["):
        advice = "leave out the brackets"
    raise InputError(f"{key} {host!r} is not a host: {advice}")


def _is_host(host: str) -> bool:
    try:
        if ":" in host:
            return ipaddress.ip_address(host).version == 6
        labels = host.encode("idna").decode().removesuffix(".").split(".")
        if labels[-1].isdigit():
            socket.inet_aton(host)
    except (ValueError, OSError):
        return False
    return all(map(_LABEL.fullmatch, labels))


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def topic_warnings(site: str, aisles: list[str], conveyors: Sequence[str] = ()) -> list[str]:
    """These names become parts of topics."""
    named = [
        ("site", site),
        *(("aisle", name) for name in aisles),
        *(("conveyor", name) for name in conveyors),
    ]
    return [
        f"the {kind} name {name} has a dot, which RabbitMQ turns into a slash in topics, so that no "
        f"crane is heard. On that broker, use a name such as {name.replace('.', '-')}"
        for kind, name in named
        if "." in name
    ]
