// Usage: be_a_debugger WAY
// Traces another process, checks what it sees, and exits 3.

#include <cpuid.h>
#include <sys/ptrace.h>
#include <sys/user.h>

#include "tests/support/program.h"

volatile int64_t secret = 41;

// What the recorder traps or patches must still work afterwards.
void UseTheMachine() {
  unsigned words[4] = {};
  CHECK(__get_cpuid(0, &words[0], &words[1], &words[2], &words[3]) && __builtin_ia32_rdtsc() != 0);
  for (int count = 0; count < 5; ++count) CHECK(getppid() > 0 && time(nullptr) > 0);
}

void ExpectStop(pid_t child, int signal) {
  CHECK_EQ(WaitFor(child, __WALL) & 0xffff, W_STOPCODE(signal));
}

void TraceOwnChild() {
  const pid_t child = Fork([] {
    MUST(ptrace(PTRACE_TRACEME));
    UseTheMachine();
    raise(SIGSTOP);
    CHECK_EQ(secret, 42);
    MUST(execl("/bin/true", "true", nullptr));
  });
  ExpectStop(child, SIGSTOP);
  MUST(ptrace(PTRACE_POKEDATA, child, &secret, ptrace(PTRACE_PEEKDATA, child, &secret) + 1));
  MUST(ptrace(PTRACE_CONT, child, 0, 0));
  ExpectStop(child, SIGTRAP);
  MUST(ptrace(PTRACE_SINGLESTEP, child, 0, 0));
  ExpectStop(child, SIGTRAP);
  user_regs_struct registers = {};
  MUST(ptrace(PTRACE_GETREGS, child, 0, &registers));
  Note("stepped to %llx", registers.rip);
  MUST(ptrace(PTRACE_CONT, child, 0, 0));
  ExpectExit(child);
}

void Visit(pid_t target) {
  MUST(ptrace(PTRACE_ATTACH, target, 0, 0));
  ExpectStop(target, SIGSTOP);
  MUST(ptrace(PTRACE_POKEDATA, target, &secret, 42));
  MUST(ptrace(PTRACE_DETACH, target, 0, 0));
}

// `state` is what the child is doing, as /proc spells it.
void AttachToChild(char state) {
  const Pipe ready;
  const Pipe finish;
  const pid_t child = Fork([&] {
    ready.Post();
    if (state == 'S') finish.Await();
    if (state == 'T') raise(SIGSTOP);
    while (secret != 42) {
    }
    UseTheMachine();
  });
  ready.Await();
  if (state == 'S') AwaitBlocked(child);
  if (state == 'T') WaitFor(child, WUNTRACED);
  Visit(child);
  finish.Post();
  MUST(kill(child, SIGCONT));
  ExpectExit(child);
}

int main(int /*argc*/, char** argv) {
  UseTheMachine();
  if (strcmp(argv[1], "traceme") == 0) TraceOwnChild();
  if (strlen(argv[1]) == 1) AttachToChild(argv[1][0]);
  if (strcmp(argv[1], "parent") == 0) {
    prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY);
    ExpectExit(Fork([] { Visit(getppid()); }));
  }
  if (strcmp(argv[1], "probe") == 0) ExpectExit(Fork([] { MUST(ptrace(PTRACE_TRACEME)); }));
  Note("done");
  return 3;
}
