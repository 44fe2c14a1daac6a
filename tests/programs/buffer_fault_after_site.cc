// An instruction that the recorder has moved into a stub faults at the program's own address, and
// its handler can retry it or go on elsewhere.
// buffered: getppid

#include "tests/support/program.h"

extern "C" const char kLoad[], kAfterLoad[], kDivide[], kAfterDivide[];

char* page;
bool skips_load = false;

void OnFault(int signal, siginfo_t* info, void* context) {
  greg_t& ip = RegistersOf(context)[REG_RIP];
  CHECK_EQ(ip, reinterpret_cast<greg_t>(signal == SIGFPE ? kDivide : kLoad));
  CHECK(info->si_addr == (signal == SIGFPE ? kDivide : page));
  if (signal == SIGFPE || skips_load) {
    ip = reinterpret_cast<greg_t>(signal == SIGFPE ? kAfterDivide : kAfterLoad);
  } else {
    MUST(mprotect(page, 4096, PROT_READ));
  }
}

[[gnu::noinline]] uint64_t CallThenLoad() {
  uint64_t number = SYS_getppid;
  uint64_t loaded = 1;
  asm volatile("syscall; kLoad: mov (%%rdi), %%rdx; kAfterLoad:"
               : "+a"(number), "+d"(loaded)
               : "D"(page)
               : "rcx", "r11", "memory");
  return loaded;
}

[[gnu::noinline]] void ReadTimestampThenDivide() {
  asm volatile("rdtsc; kDivide: div %%rsi; kAfterDivide:" : : "S"(0L) : "rax", "rdx", "cc");
}

int main() {
  Handle(SIGSEGV, OnFault);
  Handle(SIGFPE, OnFault);
  page = MapAnonymous(4096);
  for (int round = 0; round < 12; ++round) {
    skips_load = round % 2 == 0;
    MUST(mprotect(page, 4096, PROT_NONE));
    CHECK_EQ(CallThenLoad(), skips_load ? 1 : 0);
    ReadTimestampThenDivide();
  }
  Note("%d", getpid());
}
