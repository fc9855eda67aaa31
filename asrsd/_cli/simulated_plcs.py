"""What `simulate` and `demo` need for their PLCs."""

import shlex
from pathlib import Path

from asrsd._files.site.config import Config
from asrsd._files.site.gateways import PlcAccess
from asrsd._plc.gateway.loading import plcs_of
from asrsd._plc.gateway.service import Gateway
from asrsd._plc.gateway.store import MemoryStore
from asrsd_sim._plc.kinds import PlcKind
from asrsd_sim._plc.live import PlcCrane

KINDS = ", ".join(f"`{kind}`" for kind in PlcKind)


def gateway_for(crane: PlcCrane, kind: PlcKind, config: Config) -> Gateway:
    plcs = plcs_of(kind.map_file, config.layout, crane.name, kind.url(crane.server), PlcAccess())
    return Gateway(config, plcs, MemoryStore(config, crane.name))


def gateway_command(crane: PlcCrane, kind: PlcKind, config: Path) -> str:
    options = ("--config", str(config), "--map", str(kind.map_file), "--plc", kind.url(crane.server))
    return shlex.join(("asrsd", "gateway", crane.name, *options))
