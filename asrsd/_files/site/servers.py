"""The site file's tables for HTTP: what the console and the API share, the API, and its webhook."""

from typing import Annotated, Self
from urllib.parse import urlsplit

from annotated_types import Interval
from pydantic import field_validator, model_validator

from asrsd._core.model.errors import InputError
from asrsd._files.site.addresses import check_host, is_loopback
from asrsd._files.site.toml import FilePath, Positive, Section
from asrsd._messages.fields import Name

Port = Annotated[int, Interval(ge=1, le=65535)]


class ServerTable(Section):
    cert_file: FilePath | None = None
    """The server's certificate and its chain, in PEM. It turns TLS on, and SIGHUP reads it again."""
    key_file: FilePath | None = None
    """The certificate's key, with no passphrase. It may be in `cert_file` instead."""

    @model_validator(mode="after")
    def _has_a_certificate_for_its_key(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self


class WebhookTable(Section):
    url: str
    """Where events and stock changes are posted. It begins with `https://` or `http://`."""
    secret_file: FilePath
    """A file with `whsec_` and the signing key in base 64. SIGHUP reads it again."""
    ca_file: FilePath | None = None
    """Trust only the authorities in this PEM file, and not the system's."""
    timeout_s: Positive = 15.0
    """How long the receiver may take to answer."""
    alarm_s: Positive = 30.0
    """A message that has waited for the receiver this long raises `webhook_behind`."""

    @field_validator("url")
    @classmethod
    def _is_a_web_address(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError("should be an address such as https://wms.example/asrs")
        if not url.isprintable() or " " in url:
            raise ValueError("should hold no spaces or control characters")
        try:
            check_host("its host", parts.hostname)
        except InputError as error:
            raise ValueError(str(error)) from None
        return url


class ApiTable(ServerTable):
    host: Name = "127.0.0.1"
    """The address to listen on. Any but loopback needs `cert_file` or `tls_proxy`."""
    port: Port = 8081
    """The port to listen on."""
    tls_proxy: bool = False
    """A proxy in front of the API provides TLS, and nothing else can reach `host`."""
    webhook: WebhookTable | None = None
    """With this table, asrsd also [posts what happens](../http-api.md#the-webhook) to the WMS."""

    @model_validator(mode="after")
    def _keeps_tokens_secret(self) -> Self:
        if not (self.cert_file or self.tls_proxy or is_loopback(self.host)):
            raise ValueError(
                f"on {self.host}, tokens would cross the network as plain text; turn TLS on with cert_file "
                "and key_file, or set tls_proxy = true if a proxy provides it"
            )
        return self
