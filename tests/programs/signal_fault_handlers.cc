// Each kind of fault reaches a handler, which edits the context to skip the instruction.
// events: fault signal

#include "tests/support/program.h"

int last_signal = 0;

// The faulting code leaves the address to resume at in rsi.
void Skip(int signal, siginfo_t* info, void* context) {
  greg_t* registers = RegistersOf(context);
  Note("signal %d, code %d, address %p, rip %llx, trap %lld, error %llx", signal, info->si_code,
       info->si_addr, registers[REG_RIP], registers[REG_TRAPNO], registers[REG_ERR]);
  last_signal = signal;
  registers[REG_RIP] = registers[REG_RSI];
  registers[REG_RAX] = 1234;
  static_cast<ucontext_t*>(context)->uc_mcontext.fpregs->_xmm[3].element[0] = 5678;
}

#define CHECK_RAISES(instruction, signal)                                       \
  do {                                                                          \
    int64_t edited = 0;                                                         \
    int vector = 0;                                                             \
    asm volatile("lea 1f(%%rip), %%rsi; " instruction "; 1: movd %%xmm3, %1"    \
                 : "+a"(edited), "=r"(vector)::"rsi", "rdx", "xmm3", "memory"); \
    CHECK(edited == 1234 && vector == 5678);                                    \
    CHECK_EQ(last_signal, signal);                                              \
  } while (false)

int main() {
  const int signals[] = {SIGSEGV, SIGILL, SIGFPE, SIGTRAP};
  for (const int signal : signals) Handle(signal, Skip);
  CHECK_RAISES("mov (%%rax), %%rax", SIGSEGV);
  CHECK_RAISES("ud2", SIGILL);
  CHECK_RAISES("jmp *%%rax", SIGSEGV);
  CHECK_RAISES("div %%rax", SIGFPE);
  CHECK_RAISES("hlt", SIGSEGV);
  CHECK_RAISES("int3", SIGTRAP);
  CHECK_RAISES(".byte 0x06", SIGILL);
  CHECK_RAISES("movb $0, (%%rsi)", SIGSEGV);
}
