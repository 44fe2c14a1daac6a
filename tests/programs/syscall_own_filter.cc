// The program installs filters that refuse, trap and kill, at call sites that it has used before.

#include "tests/support/program.h"

int main() {
  for (int i = 0; i < 10; ++i) CHECK(lseek(-1, 0, SEEK_SET) < getppid());

  FilterSyscall(SYS_lseek, SECCOMP_RET_ERRNO | EDOM);
  for (int i = 0; i < 3; ++i) CHECK_FAILS(lseek(-1, 0, SEEK_SET), EDOM);

  Handle(SIGSYS, [](int, siginfo_t* info, void* context) {
    CHECK_EQ(info->si_syscall, SYS_getppid);
    Note("trapped at %p", info->si_call_addr);
    RegistersOf(context)[REG_RAX] = 4321;
  });
  FilterSyscall(SYS_getppid, SECCOMP_RET_TRAP);
  for (int i = 0; i < 3; ++i) CHECK_EQ(getppid(), 4321);

  const pid_t child = Fork([] {
    FilterSyscall(SYS_getuid, SECCOMP_RET_KILL_PROCESS);
    syscall(SYS_getuid);
  });
  ExpectDeath(child, SIGSYS);
}
