#include "recorder/record/startup_core.h"

namespace flakerec {

void StartupCore::Share(ThreadId thread) {
  constexpr Nanoseconds kLongest = 30 * kMillisecond;
  Release();
  const int core = sched_getcpu();
  if (core < 0 || sched_getaffinity(0, sizeof own_affinity_, &own_affinity_) != 0 ||
      sched_getaffinity(Raw(thread), sizeof thread_affinity_, &thread_affinity_) != 0 ||
      !CPU_ISSET(core, &thread_affinity_)) {
    return;
  }
  cpu_set_t one;
  CPU_ZERO(&one);
  CPU_SET(core, &one);
  // A container's filter may refuse, and then neither is moved.
  if (sched_setaffinity(0, sizeof one, &one) != 0) return;
  sched_setaffinity(Raw(thread), sizeof one, &one);
  threads_ = {thread};
  deadline_ = Now() + kLongest;
}

void StartupCore::Add(ThreadId thread) {
  if (deadline_) threads_.push_back(thread);
}

void StartupCore::Release() {
  if (!deadline_) return;
  deadline_.reset();
  for (const ThreadId thread : threads_) {
    sched_setaffinity(Raw(thread), sizeof thread_affinity_, &thread_affinity_);
  }
  sched_setaffinity(0, sizeof own_affinity_, &own_affinity_);
}

}  // namespace flakerec
