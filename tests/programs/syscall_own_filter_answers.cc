// A filter of the program's own traps, asks for a tracer and kills as it does with no recorder.

#include "tests/support/program.h"

void TrapAtOwnAddress() {
  Handle(SIGSYS, [](int, siginfo_t* info, void* context) {
    CHECK_EQ(reinterpret_cast<greg_t>(info->si_call_addr), RegistersOf(context)[REG_RIP]);
    signals_seen.Add();
  });
  for (int round = 0; round < 4; ++round) umask(0);
  FilterSyscall(SYS_umask, SECCOMP_RET_TRAP);
  umask(0);
  CHECK_EQ(signals_seen.get(), 1);
}

template <typename Prepare>
void ExpectFatalTrap(Prepare prepare) {
  ExpectDeath(Fork([&] {
                prepare();
                FilterSyscall(SYS_write, SECCOMP_RET_TRAP);
                syscall(SYS_write, -1, "", 0);
              }),
              SIGSYS);
}

int main() {
  ExpectFatalTrap([] { Mask(SIG_BLOCK, SIGSYS); });
  ExpectFatalTrap([] { signal(SIGSYS, SIG_IGN); });
  ExpectFatalTrap([] {
    Handle(SIGSYS, CountSignal);
    Mask(SIG_BLOCK, SIGSYS);
  });
  TrapAtOwnAddress();

  FilterSyscall(SYS_getpgid, SECCOMP_RET_TRACE);
  CHECK_FAILS(getpgid(0), ENOSYS);

  // A yield reaches the filter even when the recorder would answer it.
  MapShared<int>();
  const pid_t child = Fork([] {
    FilterSyscall(SYS_sched_yield, SECCOMP_RET_KILL_PROCESS);
    sched_yield();
  });
  ExpectDeath(child, SIGSYS);
  Note("done");
}
