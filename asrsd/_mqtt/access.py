"""Who we are to the broker, and what it means when the broker will not have us.

Every command reads the same site file, but each has its own role on the broker. So the
environment can name another identity than the file's.
"""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path

from asrsd._core.model.errors import InputError
from asrsd._mqtt.broker import Broker
from asrsd._tls import load_certificate, trusting

MAX_PASSWORD_BYTES = 65_535
_IDENTITY = ("user", "password_file", "cert_file", "key_file")


@dataclass(frozen=True)
class Credentials:
    user: str | None
    password: str | None = field(repr=False)
    certificate: Path | None
    tls: ssl.SSLContext | None

    def why_refused(self) -> str:
        """For a broker that answers "not authorised". It never says which part was wrong."""
        if self.user and self.password is not None:
            return f"it refuses the user {self.user} with this password"
        if self.user:
            return f"it refuses the user {self.user} without a password; set mqtt.password_file"
        return "it wants a user and a password; set mqtt.user and mqtt.password_file"

    def why_dropped(self) -> str:
        """For a broker that hangs up before it answers, which is how TLS 1.3 refuses a client."""
        if self.certificate:
            hint = f"has the certificate {self.certificate} expired, or is it from another authority?"
        elif self.tls:
            hint = "if it wants a client certificate, set mqtt.cert_file and mqtt.key_file"
        else:
            hint = "if this port is for TLS, set mqtt.ca_file"
        return f"it hung up without an answer; {hint}"

    def why_failed(self, error: BaseException) -> str:
        """For an error of the socket, or of the TLS handshake."""
        if isinstance(error, ssl.SSLCertVerificationError):
            why = error.verify_message.rstrip(".")
            return f"its certificate is not trusted ({why}); check mqtt.ca_file and mqtt.host"
        if isinstance(error, ssl.SSLError) and "ALERT" in (error.reason or ""):
            return self.why_dropped()
        if self.tls and isinstance(error, ssl.SSLError | ConnectionResetError):
            return "the TLS handshake failed; is this the broker's port for TLS?"
        return str(error)


@dataclass(frozen=True)
class _Setting:
    name: str
    """As the user wrote it: a key of the site file, or a variable."""
    text: str | None

    @property
    def path(self) -> Path | None:
        return Path(self.text) if self.text else None


def read_credentials(broker: Broker) -> Credentials:
    """The files are read afresh each time, so a new password or certificate needs no restart."""
    user, password, cert, key = _identity(broker)
    for given, needed in ((password, user), (key, cert)):
        if given.text and not needed.text:
            raise InputError(f"{given.name} needs {needed.name}")
    tls = _tls(broker.ca_file, cert, key) if broker.tls or broker.ca_file or cert.text else None
    return Credentials(user.text, _password(password), cert.path, tls)


def _identity(broker: Broker) -> list[_Setting]:
    """All from the environment or all from the file, so that two identities are never mixed."""
    variables = [f"ASRSD_MQTT_{key.upper()}" for key in _IDENTITY]
    if any(map(os.environ.get, variables)):
        return [_Setting(name, os.environ.get(name) or None) for name in variables]
    values = {key: getattr(broker, key) for key in _IDENTITY}
    return [_Setting(f"mqtt.{key}", value and str(value)) for key, value in values.items()]


def _password(setting: _Setting) -> str | None:
    if setting.path is None:
        return None
    data = _head(setting)
    try:
        password = data.decode("utf-8-sig").rstrip("\r\n")
    except UnicodeError:
        raise InputError(f"{setting.name} {setting.path} is not UTF-8 text") from None
    if not password or "\n" in password or len(data) > MAX_PASSWORD_BYTES:
        raise InputError(f"{setting.name} {setting.path} should hold one line, the password")
    return password


def _head(setting: _Setting) -> bytes:
    try:
        with open(setting.text or "", "rb") as file:
            return file.read(MAX_PASSWORD_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {setting.name} {setting.path}: {error.strerror}") from None


def _tls(ca: Path | None, cert: _Setting, key: _Setting) -> ssl.SSLContext:
    context = trusting("mqtt.ca_file", ca)
    if cert.path:
        own = (cert.name, cert.path)
        load_certificate(context, own, (key.name, key.path) if key.path else own)
    return context
