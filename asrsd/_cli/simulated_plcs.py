"""What `simulate` and `demo` say of their PLCs."""

import shlex
from pathlib import Path

from asrsd_sim._plc.kinds import PlcKind
from asrsd_sim._plc.live import PlcCrane

KINDS = ", ".join(f"`{kind}`" for kind in PlcKind)


def gateway_command(crane: PlcCrane, kind: PlcKind, config: Path) -> str:
    options = ("--config", str(config), "--map", str(kind.map_file), "--plc", kind.url(crane.server))
    return shlex.join(("asrsd", "gateway", crane.name, *options))
