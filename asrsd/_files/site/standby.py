"""The site file's `[standby]` table."""

import re
import socket

from pydantic import Field, field_validator

from asrsd._files.site.toml import FilePath, Label, Section

_HAS_PASSWORD = re.compile(r"://[^/?@]*:[^@]*@|(^|[\s?&])(ssl)?password\s*=")


class StandbyTable(Section):
    database: str = Field(min_length=1, max_length=2000)
    """The PostgreSQL database that the daemons share, as `postgresql://asrsd@db.example/asrsd`."""
    password_file: FilePath | None = None
    """A file with one line, the password of the database's user."""
    name: Label | None = None
    """This daemon's name in `status`, alarms and `ctl handover`. It is the host's name by default."""
    lease_s: float = Field(5, ge=0.2, le=600)
    """How long the active daemon may be silent before another takes over."""
    log_mb: float = Field(64, ge=0.001, le=100_000)
    """A snapshot is made when the log has grown by this much, or by the last one's size if that is more."""
    alone: bool = False
    """Carry on without the database. The other daemons must be stopped first."""

    @field_validator("database")
    @classmethod
    def _has_no_password(cls, address: str) -> str:
        if _HAS_PASSWORD.search(address):
            raise ValueError("put the password into a file, and name that in password_file")
        if not address.isprintable():
            raise ValueError("should hold no control characters")
        return address

    @property
    def own_name(self) -> str:
        return self.name or socket.gethostname()
