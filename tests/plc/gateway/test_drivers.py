"""The three drivers on real connections, and against programs that share no code with them."""

import asyncio
import contextlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from asrsd._core.model.errors import InputError, OperationError
from asrsd._files.site.gateways import PlcAccess
from asrsd._plc.gateway.drivers.base import PlcError, back_off_s
from asrsd._plc.gateway.drivers.connection import own_connection
from asrsd._plc.gateway.loading import read_map
from asrsd_sim._plc.kinds import PlcKind
from asrsd_sim._plc.memory import PlcMemory
from asrsd_sim._plc.opcua import OpcUaServer
from asrsd_sim._plc.programs import WholeMove
from tests.support.live import free_port
from tests.support.plc_site import Line
from tests.support.sites import config

SITE = config().layout
WORD = ua.VariantType.UInt16


def connection(map_file, url, **access):
    plc_map = read_map(map_file, SITE, "A1")
    plc = own_connection(plc_map, url, PlcAccess(**access))
    return plc, plc_map.signals


@contextlib.asynccontextmanager
async def serving(kind, server=None):
    server = (server or kind.server)(PlcMemory(kind.program.TAGS), "127.0.0.1", free_port())
    await server.start()
    try:
        yield server
    finally:
        await server.stop()


@pytest.mark.parametrize("kind", [kind for kind in PlcKind if kind.program is WholeMove])
async def test_values_pass_both_ways_and_a_write_whose_reply_is_lost_is_not_repeated(kind, tmp_path):
    (tmp_path / "map.toml").write_text(kind.map_file.read_text().replace("[link]", "[link]\npause_s = 7"))
    async with serving(kind) as server:
        memory, line, writes = server.memory, Line(server.port), []
        memory["Task"], memory["AtColumn"], memory["Loaded"], memory["Acknowledge"] = (
            "T000000042",
            -3,
            True,
            True,
        )
        plc, signals = connection(tmp_path / "map.toml", kind.url(line))
        async with await asyncio.start_server(line.serve, line.host, line.port), plc.opened():
            values = await plc.read()
            assert [values[n] for n in ("task", "at_column", "loaded", "busy")] == [
                "T000000042",
                -3,
                True,
                False,
            ]
            await plc.write({signals["number"]: "T7", signals["target_level"]: 9, signals["strobe"]: True})
            assert [memory.value(n) for n in ("Number", "TargetLevel", "Strobe", "Acknowledge")] == [
                "T7",
                9,
                1,
                1,
            ]

            memory.written = lambda: writes.append(memory["SourceRow"])
            plc.endpoint.link.timeout_s = 0.3
            line.strike(1, "silence")
            with pytest.raises(PlcError, match="no answer"):
                await plc.write({signals["source_row"]: 2})
        assert (writes, plc.retry_s) == ([2], 7)

        # A connection that is closed during a read leaves nothing to wait for.
        plc.endpoint.link.timeout_s = 5
        async with await asyncio.start_server(line.serve, line.host, line.port), plc.opened():
            line.strike(1, "reply lost")
            with pytest.raises(PlcError):
                await plc.read()
        assert plc.retry_s < 1


async def test_an_s7_bit_is_written_alone_so_that_it_cannot_undo_the_plc_s_own_change():
    async with serving(kind := PlcKind.WHOLE_MOVE_S7) as server:
        line = Line(server.port)
        plc, signals = connection(kind.map_file, kind.url(line))
        async with await asyncio.start_server(line.serve, line.host, line.port), plc.opened():
            line.strike(2)
            await plc.write({signals["acknowledge"]: True})
            assert not line.struck.is_set(), "it read the byte and wrote it back"
        assert server.memory.blocks[100][:2] == b"\0\2"


async def test_mbpoll_sees_the_task_number_high_word_first():
    if not shutil.which("mbpoll"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("mbpoll is not installed")
    async with serving(kind := PlcKind.STEPWISE_MODBUS) as server:
        plc, signals = connection(kind.map_file, kind.url(server))
        async with plc.opened():
            await plc.write({signals["number"]: 3 * 65536 + 5, signals["row"]: 4})
        words = f"mbpoll -1 -0 -a 1 -r 100 -c 4 -o 10 -p {server.port} 127.0.0.1".split()
        shown = await asyncio.to_thread(subprocess.check_output, words, text=True)
    assert re.findall(r"\[(\d+)\]:\s+(\d+)", shown) == [
        ("100", "0"),
        ("101", "3"),
        ("102", "5"),
        ("103", "4"),
    ]


async def test_coils_inputs_parts_of_registers_and_the_low_word_first():
    bits = [SimData(0, values=[False, False, True] + [False] * 13, datatype=DataType.BITS)]
    holding = [SimData(10, values=[0, 0, 0x00F0, 0, 0], datatype=DataType.REGISTERS)]
    inputs = [SimData(0, values=[5, 1, 0, 0, 0, 0], datatype=DataType.REGISTERS)]
    device, port = SimDevice(1, simdata=(bits, list(bits), holding, inputs)), free_port()
    server = ModbusTcpServer(device, address=("127.0.0.1", port))
    await server.serve_forever(background=True)
    plc, signals = connection(Path(__file__).parent / "maps/last-finished.toml", f"modbus://127.0.0.1:{port}")
    try:
        async with plc.opened():
            await plc.write(
                {signals[n]: v for n, v in {"number": 65537 + 2, "code": 2, "side": 1, "reset": True}.items()}
            )
            values = await plc.read()
            assert await server.async_getValues(1, 3, 10, 3) == [3, 1, 0x01F2]
    finally:
        await server.shutdown()
    assert [values[name] for name in ("current", "loaded", "busy", "reset", "start")] == [65541, 1, 0, 1, 0]


@pytest.mark.parametrize(
    ("kind", "old", "new", "said"),
    [
        (
            PlcKind.STEPWISE_MODBUS,
            "holding:208",
            "holding:210",
            r"from_plc.plc_beat \(holding:210\): illegal address",
        ),
        (PlcKind.STEPWISE_MODBUS, "unit = 1", "unit = 2", "unit 2 refuses"),
        (
            PlcKind.STEPWISE_S7,
            "DB200.DBW16",
            "DB7.DBW16",
            r"from_plc.plc_beat \(DB7.DBW16\).*not be optimised",
        ),
    ],
)
async def test_an_address_that_the_plc_refuses_is_named(kind, old, new, said, tmp_path):
    (tmp_path / "map.toml").write_text(kind.map_file.read_text().replace(old, new))
    async with serving(kind) as server:
        plc, _ = connection(tmp_path / "map.toml", kind.url(server))
        with pytest.raises(PlcError, match=said):
            async with plc.opened():
                await plc.read()


def certify(folder, name, uri):
    """As the manual does it."""
    files = ["-keyout", folder / f"{name}.key", "-out", folder / f"{name}.pem"]
    subject = ["-subj", f"/CN={name}", "-addext", f"subjectAltName=URI:{uri}"]
    subprocess.run(
        ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *files, *subject],
        check=True,
        capture_output=True,
    )


async def test_opc_ua_with_certificates_and_a_user(tmp_path):
    class Guarded(OpcUaServer):
        async def _secure(self, server):
            server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
            await server.load_certificate(tmp_path / "plc.pem")
            await server.load_private_key(tmp_path / "plc.key", format="pem")
            server.iserver.user_manager = self
            server.set_certificate_validator(self.validate)

        async def validate(self, _, client):
            if client.ApplicationUri != "urn:asrsd:A1":
                raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)

        def get_user(self, _, username=None, password=None, certificate=None):
            return User(UserRole.User) if (username, password) == ("asrsd", "sesame") else None

    certify(tmp_path, "plc", "urn:freeopcua:python:server")
    certify(tmp_path, "A1", "urn:asrsd:A1")
    (tmp_path / "right").write_text("sesame\n")
    (tmp_path / "wrong").write_text("barley\n")
    files = {
        "cert_file": "A1.pem",
        "key_file": "A1.key",
        "server_cert_file": "plc.pem",
        "password_file": "right",
    }

    made = []

    async def mode(map_file=PlcKind.STEPWISE_OPCUA.map_file, **changes):
        access = {key: name and tmp_path / name for key, name in (files | changes).items()}
        plc, _ = connection(map_file, PlcKind.STEPWISE_OPCUA.url(server), user="asrsd", **access)
        plc.endpoint.link.timeout_s = 10
        made.append(plc)
        async with plc.opened():
            return (await plc.read())["mode"]

    async with serving(PlcKind.STEPWISE_OPCUA, Guarded) as server:
        server.memory["Mode"] = 3
        assert await mode() == 3
        with pytest.raises(PlcError, match="refuses the user asrsd: BadUserAccessDenied") as refusal:
            await mode(password_file="wrong")
        assert [back_off_s(n, refusal.value) for n in (1, 2, 3, 9)] == [made[-1].retry_s, 4, 8, 60]
        with pytest.raises(PlcError, match=r"its certificate is not the one in .*A1\.pem"):
            await mode(server_cert_file="A1.pem")
        with pytest.raises(PlcError, match="offers Basic256Sha256 with SignAndEncrypt, but not an unsigned"):
            await mode(cert_file=None, key_file=None, server_cert_file=None)
        with pytest.raises(PlcError, match=r"BadCertificateUntrusted.*Does it trust .*plc\.pem"):
            await mode(cert_file="plc.pem", key_file="plc.key")
        with pytest.raises(InputError, match="cannot read the key"):
            await mode(key_file="right")
        text = PlcKind.STEPWISE_OPCUA.map_file.read_text().replace(
            'Row", type = "uint16"', 'Row", type = "int32"'
        )
        (tmp_path / "map.toml").write_text(text)
        with pytest.raises(
            PlcError, match=r"to_plc.row .* is of type UInt16 in the PLC, but int32 in the map"
        ):
            await mode(tmp_path / "map.toml")


async def read_from(answer, map_file, scheme):
    """From a server that gives `answer(request)` to each request, or hangs up at None."""

    async def serve(reader, writer):
        with contextlib.closing(writer):
            while (request := await reader.read(1000)) and (reply := answer(request)) is not None:
                writer.write(reply)

    port = free_port()
    plc, _ = connection(map_file, f"{scheme}://127.0.0.1:{port}")
    async with await asyncio.start_server(serve, "127.0.0.1", port), plc.opened():
        return await plc.read()


@pytest.mark.parametrize(
    ("answer", "said"),
    [
        (
            lambda request: request[:4] + bytes([0, 5, 7, 3, 2, 0, 0]),
            "unit 1 was answered by unit 7; see link.unit",
        ),
        (lambda request: request[:4] + bytes([0, 5, 1, 4, 2, 0, 0]), "answered function 3 with function 4"),
        (lambda request: b"HTTP/1.1 400 Bad Request\r\n\r\n", "does not speak Modbus TCP"),
    ],
)
async def test_a_modbus_reply_that_is_not_the_one_asked_for_is_named(answer, said):
    with pytest.raises(PlcError, match=said):
        await read_from(answer, PlcKind.STEPWISE_MODBUS.map_file, "modbus")


@pytest.mark.parametrize(
    ("keys", "tsaps", "reply", "said"),
    [
        ("", "0100 0101", None, "refuses an S7 connection to TSAP 0x0101; see link.rack = 0, link.slot = 1"),
        ('connection = "op"\nrack = 1\nslot = 2', "0100 0222", None, "link.rack = 1, link.slot = 2"),
        (
            "local_tsap = 0x4D57\nremote_tsap = 0x4D58",
            "4d57 4d58",
            None,
            "see link.local_tsap and link.remote_tsap",
        ),
        (
            "timeout_s = 0.2",
            "0100 0101",
            b"",
            "no answer within 0.2 s, after it accepted the connection; see link.rack",
        ),
    ],
)
async def test_an_s7_connection_has_the_map_s_tsaps_and_its_failure_names_them(
    keys, tsaps, reply, said, tmp_path
):
    text = re.sub(r"(?m)^(rack|slot) = .*", "", PlcKind.STEPWISE_S7.map_file.read_text())
    (tmp_path / "map.toml").write_text(text.replace("[link]", f"[link]\n{keys}"))
    requests = []
    with pytest.raises(PlcError, match=said):
        await read_from(lambda request: requests.append(request) or reply, tmp_path / "map.toml", "s7")
    # ISO 8073 gives the calling TSAP the code C1, and the called one C2.
    assert bytes.fromhex("c102{} c202{}".format(*tsaps.split())) in requests[0]


async def test_no_modbus_request_is_longer_than_the_map_allows(tmp_path):
    text = PlcKind.WHOLE_MOVE_MODBUS.map_file.read_text().replace("[link]", "[link]\nmax_words = 4")
    (tmp_path / "map.toml").write_text(text)
    async with serving(PlcKind.WHOLE_MOVE_MODBUS) as server:
        sizes, span = [], server.memory.span
        server.memory.span = lambda block, offset, size: sizes.append(size) or span(block, offset, size)
        plc, signals = connection(tmp_path / "map.toml", PlcKind.WHOLE_MOVE_MODBUS.url(server))
        async with plc.opened():
            await plc.write({signals["number"]: "T123456789", signals["source_row"]: 2}, in_order=False)
            assert ((await plc.read())["number"], server.memory.value("Number")) == ("T123456789",) * 2
    assert max(sizes) == 8


async def test_opc_ua_arrays_are_read_and_a_server_s_limits_are_kept(tmp_path):
    sizes, limits = [], {"enforced": 100}

    class Small(OpcUaServer):
        async def start(self):
            await super().start()
            server, service = self._server, self._server.iserver.attribute_service
            for n in range(1, 110):
                await server.nodes.objects.add_variable(f"ns=2;s=Alarm[{n}]", f"2:{n}", ua.Variant(n, WORD))
            self.words = await server.nodes.objects.add_variable(
                "ns=2;s=Words", "2:Words", ua.Variant([5, 6, 7], WORD)
            )
            self.stated = server.get_node(
                ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead
            )
            await self.stated.write_value(ua.Variant(100, ua.VariantType.UInt32))
            read, service.write = service.read, self._write_own
            await self.words.set_writable()

            def limited(request):
                sizes.append(len(request.NodesToRead))
                if sizes[-1] > limits["enforced"]:
                    raise ServiceError(ua.StatusCodes.BadTooManyOperations)
                return read(request)

            service.read = limited

    async def values(words):
        signals = f"""[from_plc]
            alarms = {{ at = "ns=2;s=Alarm[{{index}}]", type = "uint16", count = 109, index = 1 }}
            words = {{ at = "ns=2;s=Words", type = "uint16"{words} }}"""
        (tmp_path / "map.toml").write_text(kind.map_file.read_text().replace("[from_plc]", signals))
        plc, _ = connection(tmp_path / "map.toml", kind.url(server))
        plc.endpoint.link.timeout_s = 10
        async with plc.opened():
            return await plc.read()

    async with serving(kind := PlcKind.STEPWISE_OPCUA, Small) as server:
        read = await values(", count = 3")
        assert ([read[name] for name in ("alarms[1]", "alarms[109]", "words[2]")], max(sizes)) == (
            [1, 109, 7],
            100,
        )
        text = kind.map_file.read_text().replace(
            "[to_plc]", '[to_plc]\nwords = { at = "ns=2;s=Words", type = "uint16", count = 3 }'
        )
        (tmp_path / "map.toml").write_text(text)
        plc, signals = connection(tmp_path / "map.toml", kind.url(server))
        async with plc.opened():
            await plc.write({signals["words[2]"]: 9})
        assert await server.words.read_value() == [5, 6, 9]
        limits["enforced"] = 40  # Less than it states.
        assert (await values(", index = 1"))["words"] == 6
        with pytest.raises(
            PlcError, match=r"from_plc.words .* is an array of 3 in the PLC; give it count or index"
        ):
            await values("")
        with pytest.raises(PlcError, match="is an array of 3 in the PLC, and has no element 3"):
            await values(", count = 4")


def test_a_missing_extra_gets_the_command_that_installs_it(monkeypatch):
    monkeypatch.delitem(sys.modules, "asrsd._plc.gateway.drivers.s7", raising=False)
    monkeypatch.setitem(sys.modules, "snap7.async_client", None)
    with pytest.raises(OperationError, match=re.escape("pip install '.[s7]'")):
        connection(PlcKind.STEPWISE_S7.map_file, "s7://127.0.0.1")


@pytest.mark.parametrize("url", ["s7://127.0.0.1", "127.0.0.1:502", "modbus://127.0.0.1:99999", "modbus://"])
def test_an_address_must_suit_the_map(url):
    with pytest.raises(InputError, match="should look like modbus://HOST:502"):
        connection(PlcKind.STEPWISE_MODBUS.map_file, url)
