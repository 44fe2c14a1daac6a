// A thread keeps all that is its own across switches that need no stop, whichever way it waits.

#include "tests/support/program.h"
#include "tests/support/relay.h"

thread_local int own_number;

void CheckKernelsView(int self, pid_t id, int64_t& cpu_time) {
  CHECK_EQ(gettid(), id);
  CHECK_EQ(IsBlocked(SIGUSR1), self == 1);
  CHECK_EQ(getpriority(PRIO_PROCESS, 0) == 19, self == 2);
  char name[16] = {};
  MUST(prctl(PR_GET_NAME, name));
  CHECK_EQ(name[0], 'a' + self);
  timespec time;
  MUST(clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time));
  const int64_t earlier = cpu_time;
  cpu_time = time.tv_sec * 1000000000 + time.tv_nsec;
  CHECK(cpu_time >= earlier);
}

void TakePart(Relay& relay, int self) {
  const pid_t id = gettid();
  const char name[] = {static_cast<char>('a' + self), 0};
  MUST(prctl(PR_SET_NAME, name));
  if (self == 1) Mask(SIG_BLOCK, SIGUSR1);
  if (self == 2) MUST(setpriority(PRIO_PROCESS, 0, 19));
  own_number = self;
  const unsigned control = 0x1f80 | self << 13;  // A rounding mode of its own.
  __builtin_ia32_ldmxcsr(control);
  int64_t cpu_time = 0;
  uint64_t kept = 0;
  asm volatile("movq %0, %%xmm15" : : "r"(kept) : "xmm15");
  relay.Run(self, 60, [&](int round) {
    uint64_t found = 0;
    asm volatile("movq %%xmm15, %0" : "=r"(found));
    CHECK_EQ(found, kept);
    CHECK_EQ(own_number, self);
    CHECK_EQ(__builtin_ia32_stmxcsr(), control);
    if (round % 20 == 19) CheckKernelsView(self, id, cpu_time);
    kept = id * 1000 + round;
    asm volatile("movq %0, %%xmm15" : : "r"(kept) : "xmm15");
  });
  Note("%d is done", id);
}

int main() {
  // Or the other threads could not be told from the third.
  if (getpriority(PRIO_PROCESS, 0) == 19) return Note("nothing is lower"), 0;
  for (int way = 0; way < Relay::kWayCount; ++way) {
    Relay relay(way);
    RunThreads(Relay::kThreads, [&](int self) { TakePart(relay, self); });
  }
}
