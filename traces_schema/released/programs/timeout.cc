// Spins on a flag that nobody sets. Its heap is costly to hash, so the recorder names a moment in
// that loop by the pages that the loop touches.

#include <sys/mman.h>

#include "traces_schema/released/programs/runtime.h"

volatile bool is_ready = false;

void Tick() {
  for (int count = 0; count < 3; ++count) {
    Sleep(5);
    Print(2, "tick\n");
  }
}

// On a page of its own, since the point holds that page, and a breakpoint there changes it.
[[gnu::section(".spin"), gnu::aligned(kPage)]] void SpinForEver() {
  while (!is_ready) {
  }
}

int main() {
  constexpr int64_t kHeapSize = 8 << 20;
  Report("random", Random());
  char* heap = Map(kHeapSize, MAP_PRIVATE);
  for (int64_t offset = 0; offset < kHeapSize; offset += kPage) heap[offset] = 1;
  Report("heap", kHeapSize);
  const Thread ticker(Tick);
  SpinForEver();
}
