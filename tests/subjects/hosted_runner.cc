// Usage: hosted_runner COMMAND...
// Runs a command as a container job on a hosted runner does: with no privileges, under the refusals
// of a default seccomp profile, and with no CPUID faulting.

#include <asm/prctl.h>
#include <grp.h>
#include <linux/capability.h>
#include <sys/personality.h>

#include <initializer_list>

#include "tests/support/program.h"

// Bazel's sandbox maps no other user, and there root without capabilities stands in for one.
void DropPrivileges() {
  constexpr uid_t kNobody = 65534;
  if (setgroups(0, nullptr) == 0 && setgid(kNobody) == 0 && setuid(kNobody) == 0) return;
  __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
  __user_cap_data_struct none[2] = {};
  MUST(syscall(SYS_capset, &header, none));
}

int main(int /*argc*/, char** argv) {
  DropPrivileges();
  for (const int number :
       {SYS_bpf, SYS_io_uring_setup, SYS_kcmp, SYS_keyctl, SYS_mount, SYS_perf_event_open,
        SYS_pidfd_getfd, SYS_setns, SYS_unshare, SYS_userfaultfd}) {
    FilterSyscall(number, SECCOMP_RET_ERRNO | EPERM);
  }
  FilterSyscall(SYS_clone3, SECCOMP_RET_ERRNO | ENOSYS);
  FilterSyscall(SYS_clone, SECCOMP_RET_ERRNO | EPERM, BPF_JSET,
                CLONE_NEWNS | CLONE_NEWPID | CLONE_NEWUSER);
  FilterSyscall(SYS_personality, SECCOMP_RET_ERRNO | EPERM, BPF_JEQ, ADDR_NO_RANDOMIZE);
  FilterSyscall(SYS_arch_prctl, SECCOMP_RET_ERRNO | ENODEV, BPF_JEQ, ARCH_SET_CPUID);
  MUST(execvp(argv[1], argv + 1));
}
