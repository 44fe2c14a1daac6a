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

TrapCall CallToTrapTimestamps(bool traps) {
  return {SYS_prctl, {PR_SET_TSC, traps ? uint64_t{PR_TSC_SIGSEGV} : uint64_t{PR_TSC_ENABLE}}};
}

std::optional<TrapCall> CallToTrapAfterExec() {
  static const bool kHasFaulting = syscall(SYS_arch_prctl, ARCH_SET_CPUID, 1) == 0;
  return kHasFaulting ? std::optional(TrapCall{SYS_arch_prctl, {ARCH_SET_CPUID, 0}}) : std::nullopt;
}

std::array<TrapCall, 2> CallsToEndTraps() {
  return {{CallToTrapTimestamps(false), {SYS_arch_prctl, {ARCH_SET_CPUID, 1}}}};
}

std::string NameIfUntrapped(TrappedInstruction instruction, bool has_asked) {
  using enum TrappedInstruction;
  switch (instruction) {
    case kRdtsc:
    case kRdtscp:
      return has_asked && TrapsTimestamps() ? "" : "rdtsc";
    case kCpuid:
      return has_asked && TrapsCpuid() ? "" : "cpuid";
    case kRdrand:
    case kRdseed:
      return "rdrand";
    case kRdpid:
      return "rdpid";
    case kXgetbv:
    case kSpin:
      break;
  }
  return "";
}

}  // namespace flakerec::arch
