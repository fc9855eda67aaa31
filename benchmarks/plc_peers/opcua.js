// A PLC's memory on node-opcua. benchmarks/plc_servers.py describes the lines on standard input and output.
const write = (line) => process.stdout.write(line + "\n");
console.log = console.error;
const { OPCUAServer, OPCUACertificateManager, Variant, StatusCodes } = require("node-opcua");
const [port, tags, folder] = [Number(process.argv[2]), JSON.parse(process.argv[3]), process.argv[4]];

(async () => {
  const server = new OPCUAServer({
    port,
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    maxConnectionsPerEndpoint: 100,
    serverCapabilities: { maxSessions: 100 },
    serverCertificateManager: new OPCUACertificateManager({ rootFolder: `${folder}/server` }),
    userCertificateManager: new OPCUACertificateManager({ rootFolder: `${folder}/users` }),
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const namespace = space.registerNamespace("urn:another-plc");
  const values = {};
  for (const [name, node, dataType, first] of tags) {
    values[name] = first;
    const get = () => new Variant({ dataType, value: values[name] });
    const set = ({ value }) => {
      values[name] = value;
      write(JSON.stringify([name, value]));
      return StatusCodes.Good;
    };
    const where = { organizedBy: space.rootFolder.objects, nodeId: `s=${node}`, browseName: node };
    namespace.addVariable({ ...where, dataType, minimumSamplingInterval: 1, value: { get, set } });
  }
  require("readline")
    .createInterface({ input: process.stdin })
    .on("line", (line) => Object.assign(values, JSON.parse(line)))
    .on("close", () => process.exit());
  await server.start();
  write("ready");
})();
