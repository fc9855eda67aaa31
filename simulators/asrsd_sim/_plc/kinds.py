"""The simulated PLCs that there are. Each has the name of its map."""

import importlib
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Any

from asrsd._core.model.errors import missing_extra
from asrsd_sim._crane import SimCrane
from asrsd_sim._plc.programs import Program, Stepwise, WholeMove
from asrsd_sim._plc.server import PlcServer
from asrsd_sim._plc.telegram import MaterialFlow

_SERVERS = {"modbus": "ModbusServer", "s7": "S7Server", "opcua": "OpcUaServer", "telegram": "TelegramServer"}
_SCHEMES = {"modbus": "modbus", "s7": "s7", "opcua": "opc.tcp", "telegram": "tcp"}
_FIRST_PORTS = {"modbus": 5020, "s7": 1102, "opcua": 4840, "telegram": 2000}


class PlcKind(StrEnum):
    STEPWISE_MODBUS = "stepwise-modbus"
    STEPWISE_S7 = "stepwise-s7"
    STEPWISE_OPCUA = "stepwise-opcua"
    WHOLE_MOVE_MODBUS = "whole-move-modbus"
    WHOLE_MOVE_S7 = "whole-move-s7"
    WHOLE_MOVE_OPCUA = "whole-move-opcua"
    WHOLE_MOVE_TELEGRAM = "whole-move-telegram"

    @property
    def protocol(self) -> str:
        return self.rpartition("-")[2]

    @property
    def program(self) -> Callable[[SimCrane], Program[Any]]:
        if self.protocol == "telegram":
            return MaterialFlow
        return Stepwise if self.startswith("stepwise") else WholeMove

    @property
    def server(self) -> type[PlcServer[Any]]:
        try:
            module = importlib.import_module(f"asrsd_sim._plc.{self.protocol}")
        except ImportError:
            raise missing_extra(self.protocol) from None
        server: type[PlcServer[Any]] = getattr(module, _SERVERS[self.protocol])
        return server

    @property
    def first_port(self) -> int:
        """The usual ports of Modbus and S7 need root."""
        return _FIRST_PORTS[self.protocol]

    @property
    def map_file(self) -> Path:
        return (Path(__file__).parent / "maps" / f"{self}.toml").resolve()

    def url(self, server: PlcServer[Any]) -> str:
        return f"{_SCHEMES[self.protocol]}://{server.address}"
