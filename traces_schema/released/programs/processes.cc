// Forks, a vfork, shared memory, an exec from a second thread and a child that is killed. It exits
// with a code that no child has.

#include <sys/mman.h>

#include "traces_schema/released/programs/runtime.h"

char* program = nullptr;

int Await(int64_t child) {
  int status = 0;
  Require(Syscall(SYS_wait4, child, &status, 0, nullptr) == child);
  return status;
}

void Exec() {
  const char* arguments[] = {program, "again", nullptr};
  Syscall(SYS_execve, program, arguments, nullptr);
}

void ShareMemory() {
  auto* shared = reinterpret_cast<volatile uint64_t*>(Map(kPage, MAP_SHARED));
  char* wiped = Map(kPage, MAP_PRIVATE);
  *wiped = 1;
  Require(Syscall(SYS_madvise, wiped, kPage, MADV_WIPEONFORK) == 0);
  const int64_t child = Syscall(SYS_fork);
  if (child == 0) {
    Print(2, "from a child\n");
    *shared = Random();
    Syscall(SYS_exit_group, *wiped);
  }
  while (*shared == 0) {
  }
  Require(Await(child) == 0);
  Report("shared", *shared);
}

// The child runs on this stack, so it may call nothing.
void Vfork() {
  volatile int written_by_child = 0;
  int64_t child = SYS_vfork;
  asm volatile("syscall; test %%eax, %%eax; jnz 1f; movl $7, %1; mov %2, %%eax; syscall; 1:"
               : "+a"(child), "+m"(written_by_child)
               : "i"(SYS_exit), "D"(0)
               : "rcx", "r11", "cc");
  Require(Await(child) == 0);
  Report("vfork", written_by_child);
}

void ExecFromSecondThread() {
  const int64_t child = Syscall(SYS_fork);
  if (child == 0) Thread(Exec).Join();
  Report("exec", Await(child));
}

void KillChild() {
  const int64_t child = Syscall(SYS_fork);
  if (child == 0) Sleep(60'000);
  Sleep(20);
  Syscall(SYS_kill, child, SIGKILL);
  Report("killed", Await(child));
}

int main(int argc, char** argv) {
  if (argc > 1) {
    Print(2, "from a new program\n");
    return 5;
  }
  program = argv[0];
  ShareMemory();
  Vfork();
  ExecFromSecondThread();
  KillChild();
  return 3;
}
