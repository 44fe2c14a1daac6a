// Workers that race on shared memory, and meet at a barrier.
const assert = require("assert");
const { Worker, isMainThread, workerData } = require("worker_threads");

const [RACED, COUNTED, ARRIVED] = [0, 1, 2];
const ROUNDS = 5000000;
if (isMainThread) {
  const shared = new Int32Array(new SharedArrayBuffer(12));
  for (let index = 0; index < 2; ++index) new Worker(__filename, { workerData: shared });
  process.on("exit", () => {
    assert.equal(shared[COUNTED], 2 * ROUNDS);
    console.log(shared[RACED], Date.now());
  });
} else {
  Atomics.add(workerData, ARRIVED, 1);
  Atomics.notify(workerData, ARRIVED);
  Atomics.wait(workerData, ARRIVED, 1);
  for (let round = 0; round < ROUNDS; ++round) {
    ++workerData[RACED];
    Atomics.add(workerData, COUNTED, 1);
  }
}
