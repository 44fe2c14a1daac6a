// The first process of a PID namespace is immune to signals, but not to its own faults.

#include "tests/support/program.h"

template <typename Crash>
void ExpectCrash(int signal, Crash crash) {
  ExpectExit(Fork([&] {
    if (unshare(CLONE_NEWUSER | CLONE_NEWPID) != 0) return Note("no namespaces here");
    ExpectDeath(Fork([&] {
                  Note("process %d", getpid());
                  crash();
                }),
                signal);
  }));
}

int main() {
  ExpectCrash(SIGSEGV, abort);
  ExpectCrash(SIGILL, [] { __builtin_trap(); });
  ExpectCrash(SIGTRAP, [] { asm volatile("int3"); });
  ExpectCrash(SIGILL, [] { Thread([] { __builtin_trap(); }).Join(); });
}
