// Signals from faults, calls and timers, at each kind of place. It ends with SIGABRT.

#include <errno.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <ucontext.h>

#include "traces_schema/released/programs/runtime.h"

volatile int signals_handled = 0;
int pipe_ends[2];

void Count(int /*signal*/, siginfo_t* /*info*/, void* /*context*/) {
  // The return from the handler must put this back.
  asm volatile("pxor %%xmm7, %%xmm7" : : : "xmm7");
  signals_handled = signals_handled + 1;
}

void AllowAccess(int /*signal*/, siginfo_t* info, void* /*context*/) {
  Syscall(SYS_mprotect, info->si_addr, kPage, PROT_READ | PROT_WRITE);
}

void SkipTwoBytes(int /*signal*/, siginfo_t* /*info*/, void* context) {
  static_cast<ucontext_t*>(context)->uc_mcontext.gregs[REG_RIP] += 2;
}

void FillPipe(int /*signal*/, siginfo_t* /*info*/, void* /*context*/) { Print(pipe_ends[1], "x"); }

void StartTimer(int64_t microseconds) {
  const itimerval timer = {{}, {0, microseconds}};
  Require(Syscall(SYS_setitimer, ITIMER_REAL, &timer, nullptr) == 0);
}

void SurviveFaults() {
  const stack_t stack = {Map(16 * kPage, MAP_PRIVATE), 0, 16 * kPage};
  Require(Syscall(SYS_sigaltstack, &stack, nullptr) == 0);
  Handle(SIGSEGV, AllowAccess, SA_ONSTACK);
  char* page = Map(kPage, MAP_PRIVATE);
  Syscall(SYS_mprotect, page, kPage, PROT_NONE);
  *page = 1;
  Handle(SIGFPE, SkipTwoBytes);
  asm volatile("div %%ecx" : : "c"(0) : "rax", "rdx");
  Handle(SIGILL, SkipTwoBytes, SA_RESETHAND);
  asm volatile("ud2");
}

void InterruptComputation() {
  Handle(SIGALRM, Count);
  uint64_t turns = 0;
  StartTimer(2000);
  asm volatile(R"(
    movq %[kept], %%xmm7
  1:
    inc %[turns]
    cmpl $0, %[handled]
    je 1b
    movq %%xmm7, %%rax
    add %%rax, %[turns])"
               : [turns] "+r"(turns)
               : [handled] "m"(signals_handled), [kept] "r"(uint64_t{1} << 40)
               : "rax", "xmm7", "cc");
  Report("turns", turns);
}

// The first read is taken back in the buffer and fails. The second is restarted.
void InterruptReads() {
  char byte = 0;
  Require(Syscall(SYS_pipe2, pipe_ends, 0) == 0);
  StartTimer(50'000);
  Require(Syscall(SYS_read, pipe_ends[0], &byte, 1L) == -EINTR);
  Handle(SIGALRM, FillPipe, SA_RESTART);
  StartTimer(50'000);
  Require(Syscall(SYS_read, pipe_ends[0], &byte, 1L) == 1);
  Report("byte", byte);
}

// The signal arrives in the buffer's code, once the call has had its effect.
void WriteToClosedPipe() {
  Handle(SIGPIPE, Count);
  Syscall(SYS_close, pipe_ends[0]);
  Require(Syscall(SYS_write, pipe_ends[1], "x", 1L) == -EPIPE);
}

void GiveUp() {
  Report("handled", signals_handled);
  Abort();
}

int main() {
  Report("process", Syscall(SYS_getpid));
  SurviveFaults();
  InterruptComputation();
  InterruptReads();
  WriteToClosedPipe();
  GiveUp();
}
