// Workers that compute until the JIT has compiled them, and hand buffers back.
const assert = require("assert");
const { Worker, isMainThread, parentPort } = require("worker_threads");

if (isMainThread) {
  for (let index = 0; index < 3; ++index) {
    new Worker(__filename).on("message", (numbers) => {
      assert(numbers.every((number, place) => place === 0 || numbers[place - 1] <= number));
      console.log(index, numbers[1000], performance.now());
    });
  }
} else {
  const numbers = Float64Array.from({ length: 500000 }, Math.random).sort((a, b) => a - b);
  parentPort.postMessage(numbers, [numbers.buffer]);
}
