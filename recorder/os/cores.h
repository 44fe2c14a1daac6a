#pragma once

#include <sched.h>

namespace flakerec {

// Those that this thread may run on. Empty if a filter refuses the question.
inline cpu_set_t AllowedCores() {
  cpu_set_t cores{};
  sched_getaffinity(0, sizeof cores, &cores);
  return cores;
}

inline int CountCores(int if_unknown) {
  const cpu_set_t cores = AllowedCores();
  return CPU_COUNT(&cores) != 0 ? CPU_COUNT(&cores) : if_unknown;
}

}  // namespace flakerec
