// Usage: bugs [CASE]
// Runs that case, or lists them all.

#include "bench/bugs/cases.h"

int main(int argc, char** argv) {
  if (argc > 1) {
    Cases().at(argv[1])();
  } else {
    for (const auto& [name, run] : Cases()) puts(name.c_str());
  }
}
