// Keeps Node.js compiling, optimising and collecting garbage, on its own threads too.
"use strict";

function makeFunction(seed) {
  return new Function("point", `return (point.x * ${seed} + point.y * ${seed % 7}) % 1009;`);
}

function buildTree(depth) {
  return depth === 0 ? null : { left: buildTree(depth - 1), right: buildTree(depth - 1), depth };
}

function sumTree(tree) {
  return tree === null ? 0 : tree.depth + sumTree(tree.left) + sumTree(tree.right);
}

let total = 0;
for (let round = 1; round <= 300; ++round) {
  const weigh = makeFunction(round);
  const points = Array.from({ length: 20000 }, (_, x) => ({ x, y: round }));
  points.sort((a, b) => weigh(a) - weigh(b));
  const text = JSON.stringify(points.slice(0, 2000));
  total += JSON.parse(text).length + text.replace(/\d+/g, "n").length + sumTree(buildTree(14));
}
console.log(total);
