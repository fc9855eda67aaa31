// A PLC's memory on jsmodbus. benchmarks/plc_servers.py describes the lines on standard input and output.
const [port, commandBytes] = process.argv.slice(2).map(Number);
const listener = new (require("net").Server)({ noDelay: true });
const holding = Buffer.alloc(1000);
const server = new (require("jsmodbus").server.TCP)(listener, { holding });

const tell = () => console.log(JSON.stringify([...holding.subarray(200, 200 + commandBytes)]));
server.on("postWriteMultipleRegisters", tell).on("postWriteSingleRegister", tell);
listener.on("connection", (socket) => socket.on("error", () => {}));

require("readline")
  .createInterface({ input: process.stdin })
  .on("line", (line) => {
    const changes = JSON.parse(line);
    for (const [block, offset, mask, bits] of changes) {
      const at = 2 * block + offset;
      holding[at] = (holding[at] & ~mask) | bits;
    }
    if (changes.some(([block]) => block === 100)) tell();
  })
  .on("close", () => process.exit());
listener.listen(port, "127.0.0.1", () => console.log("ready"));
