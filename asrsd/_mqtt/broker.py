"""The settings that lead to a site's broker."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Broker:
    """The site's name and its `[mqtt]` table, with absolute paths."""

    site: str
    host: str
    port: int
    user: str | None
    password_file: Path | None
    tls: bool
    ca_file: Path | None
    cert_file: Path | None
    key_file: Path | None

    @property
    def topic_root(self) -> str:
        return f"asrs/v1/{self.site}/"
