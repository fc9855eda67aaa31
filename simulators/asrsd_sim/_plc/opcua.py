"""An OPC UA server with a node for each tag, in namespace 2. It is as strict about writes as a Siemens."""

import logging
from functools import partial

from asyncua import ua
from asyncua.server.server import Server
from asyncua.ua.attribute_ids import AttributeIds

from asrsd_sim._plc.memory import COMMAND, PlcMemory, Tag
from asrsd_sim._plc.server import PlcServer

_TYPES = {"H": ua.VariantType.UInt16, "h": ua.VariantType.Int16, "I": ua.VariantType.UInt32}

logging.getLogger("asyncua").setLevel(logging.CRITICAL)


def _type(tag: Tag) -> ua.VariantType:
    return _TYPES.get(tag.form, ua.VariantType.String) if tag.bit is None else ua.VariantType.Boolean


class OpcUaServer(PlcServer[PlcMemory]):
    async def start(self) -> None:
        self._server = server = Server()
        await server.init()
        server.set_endpoint(f"opc.tcp://{self.address}")
        await self._secure(server)
        index = await server.register_namespace("urn:asrsd:simulated-plc")
        crane = await server.nodes.objects.add_object(index, "Crane")
        self._writable: dict[ua.NodeId, Tag] = {}
        for tag in self.memory.tags.values():
            node_id = ua.NodeId.from_string(f"ns={index};s={tag.node}")
            node = await crane.add_variable(node_id, f"{index}:{tag.node}", self._read(tag).Value)
            server.iserver.aspace.set_attribute_value_callback(
                node_id, AttributeIds.Value, partial(self._read, tag)
            )
            if tag.block == COMMAND:
                await node.set_writable()
                self._writable[node_id] = tag
        self._write_own = server.iserver.attribute_service.write
        server.iserver.attribute_service.write = self._write  # type: ignore[method-assign, assignment]
        await server.start()

    async def _secure(self, server: Server) -> None:
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])

    async def stop(self) -> None:
        await self._server.stop()

    def hang_up(self) -> None:
        for transport in list(self._server.iserver.asyncio_transports):
            transport.abort()

    def _read(self, tag: Tag, *_: object) -> ua.DataValue:
        return ua.DataValue(ua.Variant(self.memory.value(tag.name), _type(tag)))

    async def _write(self, request: ua.WriteParameters, **user: object) -> list[ua.StatusCode]:
        if all(write.NodeId.NamespaceIndex == 0 for write in request.NodesToWrite):
            return await self._write_own(request, **user)  # type: ignore[arg-type]
        results = [ua.StatusCode(ua.UInt32(self._write_one(write))) for write in request.NodesToWrite]
        self.memory.written()
        return results

    def _write_one(self, write: ua.WriteValue) -> int:
        tag, given, codes = self._writable.get(write.NodeId), write.Value, ua.status_codes.StatusCodes
        if tag is None or write.AttributeId != AttributeIds.Value:
            return codes.BadNotWritable
        if given.SourceTimestamp or given.ServerTimestamp:
            return codes.BadWriteNotSupported
        if given.Value is None or given.Value.VariantType != _type(tag) or given.Value.is_array:
            return codes.BadTypeMismatch
        self.memory[tag.name] = "" if given.Value.Value is None else given.Value.Value
        return codes.Good
