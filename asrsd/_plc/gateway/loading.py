"""From a map file and a PLC's address to the parts of a gateway."""

import contextlib
from pathlib import Path

from asrsd._core.model.errors import InputError
from asrsd._core.model.site import Site
from asrsd._files.site.gateways import PlcAccess
from asrsd._plc.gateway.drivers.base import endpoint
from asrsd._plc.gateway.drivers.connection import other_connections, own_connection
from asrsd._plc.gateway.drivers.polling import PolledPort
from asrsd._plc.gateway.maps.map_file import MapError, read_map_file
from asrsd._plc.gateway.maps.signal_map import SignalMap
from asrsd._plc.gateway.port import Plcs, Port
from asrsd._plc.gateway.rehearsal.script import rehearse
from asrsd._plc.gateway.rehearsal.signal_model import SignalModel
from asrsd._plc.gateway.rehearsal.solver import TooHard
from asrsd._plc.gateway.rehearsal.telegram_model import TelegramModel
from asrsd._plc.gateway.telegrams.port import TelegramPort
from asrsd._plc.gateway.telegrams.telegram_map import TelegramMap


def read_map(path: Path, site: Site, crane: str) -> SignalMap | TelegramMap:
    """It is checked against the site, and against a model of its PLC."""
    try:
        file = read_map_file(path)
        plc_map = (TelegramMap if file.link.protocol == "telegram" else SignalMap)(file, site, crane)
        with contextlib.suppress(TooHard, RecursionError):
            rehearse(
                plc_map, SignalModel(plc_map) if isinstance(plc_map, SignalMap) else TelegramModel(plc_map)
            )
    except MapError as error:
        raise InputError(f"{path}: {error}") from None
    return plc_map


def plcs_of(path: Path, site: Site, crane: str, url: str, access: PlcAccess) -> Plcs:
    """Nothing is connected yet."""
    plc_map = read_map(path, site, crane)
    if isinstance(plc_map, SignalMap):
        port: Port = PolledPort(plc_map, own_connection(plc_map, url, access))
    else:
        port = TelegramPort(plc_map, endpoint(url, plc_map.link, access))
    return Plcs(plc_map, port, other_connections(plc_map, path.parent))
