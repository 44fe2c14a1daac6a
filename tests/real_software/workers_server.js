// A worker that serves HTTP on loopback, with the thread pool and a child process at work.
const assert = require("assert");
const { execFileSync } = require("child_process");
const crypto = require("crypto");
const http = require("http");
const zlib = require("zlib");
const { Worker, isMainThread, parentPort } = require("worker_threads");

if (isMainThread) {
  const worker = new Worker(__filename).on("message", async (port) => {
    for (let count = 0; count < 20; ++count) {
      const text = await (await fetch(`http://127.0.0.1:${port}/`)).text();
      assert.equal(text.length, 16);
      console.log(text);
    }
    console.log(execFileSync("date", ["+%N"]).toString());
    worker.terminate();
  });
} else {
  const server = http.createServer((request, response) => {
    zlib.gzip(crypto.randomBytes(8).toString("hex"), (error, body) => {
      response.setHeader("Content-Encoding", "gzip").end(body);
    });
  });
  server.listen(0, "127.0.0.1", () => parentPort.postMessage(server.address().port));
}
