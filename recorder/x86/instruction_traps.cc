#include "recorder/x86/instruction_traps.h"

#include <asm/prctl.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>

namespace flakerec::arch {
namespace {

bool FaultsInChild(void (*attempt)()) {
  const pid_t child = fork();
  if (child == 0) {
    std::signal(SIGSEGV, [](int /*signal*/) { _exit(0); });
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, nullptr);
    attempt();
    _exit(1);
  }
  int status = 1;
  return child > 0 && TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) == child && status == 0;
}

}  // namespace

bool TrapsTimestamps() {
  static const bool kTraps = FaultsInChild([] {
    prctl(PR_SET_TSC, PR_TSC_SIGSEGV);
    __asm__ volatile("rdtsc" ::: "rax", "rdx");
  });
  return kTraps;
}

bool TrapsCpuid() {
  static const bool kTraps = FaultsInChild([] {
    syscall(SYS_arch_prctl, ARCH_SET_CPUID, 0);
    __asm__ volatile("cpuid" ::: "rax", "rbx", "rcx", "rdx");
  });
  return kTraps;
}

}  // namespace flakerec::arch
