"""Where a server listens, and with which certificate. This imports no web server, so it is quick."""

import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from asrsd._files.site.config import Config, ConsoleTable
from asrsd._files.site.servers import ApiTable
from asrsd._tls import load_certificate


@dataclass(frozen=True)
class HttpEndpoint:
    table: str
    """The site file's table, for messages."""
    host: str
    port: int
    cert_file: Path | None = None
    key_file: Path | None = None

    @classmethod
    def of(cls, config: Config, table: ConsoleTable | ApiTable) -> Self:
        cert, key = (file and config.path(file) for file in (table.cert_file, table.key_file))
        return cls("api" if isinstance(table, ApiTable) else "console", table.host, table.port, cert, key)

    def read_tls(self) -> ssl.SSLContext | None:
        if self.cert_file is None:
            return None
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        cert = (f"{self.table}.cert_file", self.cert_file)
        load_certificate(context, cert, (f"{self.table}.key_file", self.key_file) if self.key_file else cert)
        return context


def url_of(table: ConsoleTable | ApiTable, any_address: str = "localhost") -> str:
    """`any_address` stands in for a host that means all of this computer's addresses."""
    host = any_address if table.host in ("0.0.0.0", "::") else table.host
    return f"{'https' if table.cert_file else 'http'}://{f'[{host}]' if ':' in host else host}:{table.port}/"
