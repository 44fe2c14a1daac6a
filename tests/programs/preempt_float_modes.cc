// Each thread keeps its own rounding mode across switches.
// build: -frounding-math
// events: interruption

#include <cfenv>

#include "tests/support/program.h"

int main() {
  volatile double three = 3;
  double thirds[2] = {};
  Compete(8, [&](int self) {
    const int mode = self == 0 ? FE_DOWNWARD : FE_UPWARD;
    if (thirds[self] == 0) {
      fesetround(mode);
      thirds[self] = 1 / three;
    }
    CHECK_EQ(fegetround(), mode);
    CHECK(1 / three == thirds[self]);
  });
  CHECK(thirds[0] < thirds[1]);
}
