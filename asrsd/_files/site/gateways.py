"""The keys that say how to reach a PLC, in the site file and in a map."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, Strict, model_validator

from asrsd._files.site.toml import Section

_Path = Annotated[Path, Strict(False)]


class PlcAccess(Section):
    """Only OPC UA has these."""

    user: str | None = Field(None, max_length=200, description="The OPC UA user. Left out, anonymous.")
    password_file: _Path | None = Field(None, description="A file that holds that user's password.")
    cert_file: _Path | None = Field(
        None, description="The gateway's OPC UA certificate, as PEM or DER. Left out, nothing is signed."
    )
    key_file: _Path | None = Field(None, description="Its private key, with no passphrase.")
    server_cert_file: _Path | None = Field(None, description="The PLC's certificate. Any other is refused.")
    security_policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = Field(
        "Basic256Sha256", description="The OPC UA security policy, where there are certificates."
    )
    encrypt: bool = Field(True, description="With false, OPC UA messages are only signed.")

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if len({self.cert_file is None, self.key_file is None, self.server_cert_file is None}) > 1:
            raise ValueError("give all of cert_file, key_file and server_cert_file, or none")
        if (self.user is None) != (self.password_file is None):
            raise ValueError("give both user and password_file, or neither")
        return self

    def within(self, folder: Path) -> Self:
        """With its paths starting at this folder."""
        return self.model_copy(update={key: folder / at for key, at in self if isinstance(at, Path)})


class GatewayTable(PlcAccess):
    map: _Path | None = Field(None, description="The map file, unless `--map` gives it.")
    plc: str | None = Field(None, max_length=500, description="The PLC's address, unless `--plc` gives it.")
