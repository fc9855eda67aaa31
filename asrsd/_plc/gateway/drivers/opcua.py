"""OPC UA, on asyncua. It polls, since a subscription can miss a short pulse."""

import logging
from collections.abc import Awaitable, Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.uaerrors import UaError
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from asrsd._core.model.errors import InputError
from asrsd._files.site.gateways import PlcAccess
from asrsd._files.tables.text import read_text
from asrsd._plc.gateway.drivers.base import (
    NO_LISTENER,
    LoginRefused,
    PlcDriver,
    PlcError,
    WriteRefused,
    discard_on_close,
)
from asrsd._plc.gateway.maps.signals import Cell, Signal, Value

_VARIANTS = {
    "bool": "Boolean",
    "uint8": "Byte",
    "int8": "SByte",
    "uint16": "UInt16",
    "int16": "Int16",
    "uint32": "UInt32",
    "int32": "Int32",
    "uint64": "UInt64",
    "int64": "Int64",
    "float32": "Float",
    "float64": "Double",
    "text": "String",
    "s7_string": "String",
}
_POLICIES: dict[str, type[security_policies.SecurityPolicy]] = {
    "Basic256Sha256": security_policies.SecurityPolicyBasic256Sha256,
    "Aes128Sha256RsaOaep": security_policies.SecurityPolicyAes128Sha256RsaOaep,
    "Aes256Sha256RsaPss": security_policies.SecurityPolicyAes256Sha256RsaPss,
}
# A PLC has room for few sessions, and keeps that of a killed gateway for this long.
_SESSION_MS = 10_000
_MOST_NODES = 1000
_TOO_LARGE = (
    "BadTooManyOperations",
    "BadRequestTooLarge",
    "BadResponseTooLarge",
    "BadEncodingLimitsExceeded",
)
_NOT_WELCOME = ("BadUser", "BadIdentity", "BadCertificate", "BadSecurity", "AssertionError")

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

logging.getLogger("asyncua").setLevel(logging.CRITICAL)


def _certificate(path: Path) -> x509.Certificate:
    try:
        data = path.read_bytes()
        load = x509.load_pem_x509_certificate if b"-----BEGIN" in data else x509.load_der_x509_certificate
        return load(data)
    except (OSError, ValueError) as error:
        why = error.strerror if isinstance(error, OSError) else "it is neither PEM nor DER"
        raise InputError(f"cannot read the certificate {path}: {why}") from None


def _application_uri(path: Path) -> str:
    """A server refuses a client whose URI is not the one in its certificate."""
    for extension in _certificate(path).extensions:
        if isinstance(extension.value, x509.SubjectAlternativeName):
            for uri in extension.value.get_values_for_type(x509.UniformResourceIdentifier):
                return uri
    raise InputError(f"the certificate {path} needs a URI in its subjectAltName, such as URI:urn:asrsd:A1")


def _private_key(path: Path) -> bytes:
    try:
        data = path.read_bytes()
        load = (
            serialization.load_pem_private_key
            if b"-----BEGIN" in data
            else serialization.load_der_private_key
        )
        return load(data, None).private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption())
    except (OSError, ValueError, TypeError, UnsupportedAlgorithm) as error:
        why = error.strerror if isinstance(error, OSError) else "it should be PEM or DER, with no passphrase"
        raise InputError(f"cannot read the key {path}: {why}") from None


def _mode(access: PlcAccess) -> ua.MessageSecurityMode:
    if not access.cert_file:
        return ua.MessageSecurityMode.None_
    return ua.MessageSecurityMode.SignAndEncrypt if access.encrypt else ua.MessageSecurityMode.Sign


def _offer(policy: str, mode: ua.MessageSecurityMode) -> str:
    """`policy` is a URI, or its name in the settings."""
    if mode == ua.MessageSecurityMode.None_:
        return "an unsigned connection"
    return f"{policy.rpartition('#')[2].replace('_', '')} with {mode.name}"


def _refusal(error: Exception, access: PlcAccess) -> str:
    """Where a server does not trust a certificate, the library may only fail an assertion."""
    code = type(error).__name__
    if code.startswith(("BadUser", "BadIdentity")):
        return f"it refuses {f'the user {access.user}' if access.user else 'anonymous users'}: {code}"
    hint = f". Does it trust {access.cert_file}?" if access.cert_file else ""
    return f"it refuses the connection{f': {error}' if str(error) else ''}{hint}"


def _described(signal: Signal) -> str:
    """Its node, which for an element is the whole array."""
    key = signal.key.rpartition("[")[0] if signal.array and signal.cell.in_array else signal.key
    return f"{key} ({signal.cell.area})"


class OpcUaDriver(PlcDriver):
    CONNECT_TIMEOUTS = 5  # A session takes several round trips, and a PLC is slow at cryptography.
    _client: Client

    @classmethod
    def check_access(cls, access: PlcAccess) -> None:
        if access.cert_file and access.key_file and access.server_cert_file:
            _application_uri(access.cert_file)
            _private_key(access.key_file)
            _certificate(access.server_cert_file)
        if access.password_file:
            read_text(access.password_file)

    async def connect(self) -> None:
        at = self.endpoint
        self._client = client = Client(at.url, timeout=2 * at.link.timeout_s, watchdog_intervall=3600)
        client.name = client.description = "asrsd gateway"
        client.session_timeout = _SESSION_MS
        await self._check_offers(at.access)
        await self._identify(at.access)
        try:
            await client.connect(auto_reconnect=False)
        except (UaError, AssertionError, ConnectionError) as error:
            refusal = LoginRefused if type(error).__name__.startswith(_NOT_WELCOME) else PlcError
            raise refusal(_refusal(error, at.access)) from None
        if protocol := client.uaclient.protocol:
            discard_on_close(protocol.transport)
        self._keys = {each.cell.area: _described(each) for each in self.signals}
        namespaces = await client.get_namespace_array()
        self._nodes = {area: self._node_id(area, namespaces) for area in self._keys}
        self._written = {signal.cell for signal in self.written}
        self._most = {"Read": _MOST_NODES, "Write": _MOST_NODES}
        await self._read_limits()

    async def _check_offers(self, access: PlcAccess) -> None:
        """A server that dislikes the security settings merely hangs up, so ask what it offers first."""
        try:
            endpoints = await self._client.connect_and_get_server_endpoints()
        except UaError:
            return  # It need not tell a stranger.
        except ConnectionRefusedError:
            raise PlcError(NO_LISTENER) from None
        offers = {_offer(each.SecurityPolicyUri or "", each.SecurityMode): each for each in endpoints}
        wanted = _offer(access.security_policy, _mode(access))
        if wanted not in offers:
            keys = "security_policy and encrypt" if access.cert_file else "cert_file"
            raise PlcError(f"it offers {', '.join(offers)}, but not {wanted}; see {keys} in the settings")
        if access.server_cert_file:
            trusted = _certificate(access.server_cert_file).public_bytes(Encoding.DER)
            # It may be followed by those of its issuers.
            if not (offers[wanted].ServerCertificate or b"").startswith(trusted):
                raise PlcError(f"its certificate is not the one in {access.server_cert_file}")

    async def _identify(self, access: PlcAccess) -> None:
        if access.user:
            self._client.set_user(access.user)
        if access.password_file:
            self._client.set_password(read_text(access.password_file).rstrip("\r\n"))
        if access.cert_file and access.key_file and access.server_cert_file:
            self._client.application_uri = _application_uri(access.cert_file)
            await self._client.set_security(
                _POLICIES[access.security_policy],
                _certificate(access.cert_file).public_bytes(Encoding.DER),
                _private_key(access.key_file),
                server_certificate=_certificate(access.server_cert_file).public_bytes(Encoding.DER),
                mode=_mode(access),
            )

    def _node_id(self, text: str, namespaces: list[str]) -> ua.NodeId:
        if text.startswith("nsu="):
            uri, _, name = text.removeprefix("nsu=").partition(";")
            if uri not in namespaces:
                raise PlcError(f"{self._keys[text]}: its namespaces are {', '.join(namespaces)}")
            text = f"ns={namespaces.index(uri)};{name}"
        return ua.NodeId.from_string(text)

    async def close(self) -> None:
        try:
            await self._client.disconnect()
        finally:
            self._client.disconnect_socket()

    async def _read_limits(self) -> None:
        """A server need not state its limits, and 0 is none."""
        ids = ua.ObjectIds  # type: ignore[attr-defined]
        for service in self._most:
            node = ua.NodeId(getattr(ids, f"Server_ServerCapabilities_OperationLimits_MaxNodesPer{service}"))
            [result] = await self._client.uaclient.read(_request([node]))
            if result.Value and isinstance(most := result.Value.Value, int) and most > 0:
                self._most[service] = min(most, self._most[service])

    async def _in_parts(
        self, service: str, items: Sequence[_Item], call: Callable[[list[_Item]], Awaitable[list[_Result]]]
    ) -> list[_Result]:
        """A request that is too large is refused whole, so a smaller one repeats nothing."""
        results: list[_Result] = []
        while len(results) < len(items):
            part = list(items[len(results) :][: self._most[service]])
            try:
                answers = await call(part)
            except UaError as error:
                if type(error).__name__ not in _TOO_LARGE or len(part) == 1:
                    raise
                self._most[service] = len(part) // 2
                continue
            if len(answers) != len(part):
                raise PlcError(f"it gave {len(answers)} results for {len(part)} nodes")
            results += answers
        return results

    async def _read_nodes(self, areas: Sequence[str]) -> dict[str, ua.Variant]:
        nodes = [self._nodes[area] for area in areas]
        results = await self._in_parts("Read", nodes, lambda part: self._client.uaclient.read(_request(part)))
        for area, result in zip(areas, results, strict=True):
            if result.StatusCode and not result.StatusCode.is_good():
                raise PlcError(f"it cannot read {self._keys[area]}: {result.StatusCode.name}")
        return {area: result.Value or ua.Variant() for area, result in zip(areas, results, strict=True)}

    async def read(self) -> dict[Cell, Value]:
        variants = await self._read_nodes(list(self._nodes))
        return {signal.cell: self._value(signal.cell, variants[signal.cell.area]) for signal in self.signals}

    async def read_cell(self, cell: Cell) -> Value:
        return self._value(cell, (await self._read_nodes([cell.area]))[cell.area])

    def _value(self, cell: Cell, variant: ua.Variant) -> Value:
        kind, value, key = variant.VariantType.name, variant.Value, self._keys[cell.area]
        if isinstance(value, list | bytes):
            index = cell.start // cell.size
            if not cell.in_array:
                raise PlcError(f"{key} is an array of {len(value)} in the PLC; give it count or index")
            if index >= len(value):
                raise PlcError(f"{key} is an array of {len(value)} in the PLC, and has no element {index}")
            kind, value = "Byte" if isinstance(value, bytes) else kind, value[index]
        elif cell.in_array:
            raise PlcError(f"{key} is no array in the PLC, but a single {kind}")
        if value is None and cell.is_text:
            return ""
        if kind == "ExtensionObject":
            raise PlcError(f"{key} is a structure in the PLC; name the node of one of its members")
        # A node that is only read may be any kind of number. A write must have the node's exact type.
        suits = isinstance(value, str if cell.is_text else int | float)
        if not suits or (cell in self._written and kind != _VARIANTS[cell.type]):
            raise PlcError(f"{key} is of type {kind} in the PLC, but {cell.type} in the map")
        return value  # type: ignore[no-any-return]

    async def write_cells(self, values: Mapping[Cell, Value]) -> None:
        # Few servers take a write of one element, so an array is read and written back whole.
        variants = await self._read_nodes(list({cell.area for cell in values if cell.in_array}))
        for cell, value in values.items():
            if cell.in_array:
                whole = variants[cell.area]
                self._value(cell, whole)
                changed = [*whole.Value]
                changed[cell.start // cell.size] = value
                variants[cell.area] = ua.Variant(type(whole.Value)(changed), whole.VariantType)
            else:
                variants[cell.area] = ua.Variant(value, ua.VariantType[_VARIANTS[cell.type]])
        # Siemens refuses a value that comes with a timestamp, which the library's shortcuts add.
        writes = [
            ua.WriteValue(
                NodeId=self._nodes[area], AttributeId=AttributeIds.Value, Value=ua.DataValue(variant)
            )
            for area, variant in variants.items()
        ]
        write = self._client.uaclient.write
        results = await self._in_parts("Write", writes, lambda part: write(ua.WriteParameters(part)))
        for area, result in zip(variants, results, strict=True):
            if not result.is_good():
                raise WriteRefused(f"it refuses a write of {self._keys[area]}: {result.name}")


def _request(nodes: Sequence[ua.NodeId]) -> ua.ReadParameters:
    wanted = [ua.ReadValueId(node, AttributeIds.Value) for node in nodes]
    return ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Neither, NodesToRead=wanted)
