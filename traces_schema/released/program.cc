// The program in the traces beside this file. It needs no library and nothing beyond the first
// x86-64 CPUs. It has buffered and traced calls, trapped instructions, a mapping, a child process,
// and a thread that can only be left by a preemption.

#include <sched.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include <array>
#include <cstdint>

namespace {

int64_t Call(int64_t number, int64_t first = 0, int64_t second = 0, int64_t third = 0,
             int64_t fourth = 0) {
  register int64_t r10 asm("r10") = fourth;
  asm volatile("xor %%r8d, %%r8d; xor %%r9d, %%r9d; syscall; nopl 0(%%rax)"
               : "+a"(number)
               : "D"(first), "S"(second), "d"(third), "r"(r10)
               : "rcx", "r8", "r9", "r11", "memory");
  return number;
}

void PrintLine(uint64_t number) {
  std::array<char, 17> line;
  for (int digit = 0; digit < 16; ++digit)
    line[digit] = "0123456789abcdef"[number >> (60 - 4 * digit) & 15];
  line.back() = '\n';
  Call(SYS_write, 1, reinterpret_cast<int64_t>(line.data()), line.size());
}

volatile uint64_t spins = 0;

[[noreturn]] void Spin() {
  while (true) spins = spins + 1;
}

void StartThread() {
  constexpr int64_t kStackSize = 8192;
  const int64_t stack =
      Call(SYS_mmap, 0, kStackSize, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS);
  int64_t number = SYS_clone;
  asm volatile("syscall; test %%eax, %%eax; jnz 1f; call *%%rbx; 1:"
               : "+a"(number)
               : "D"(CLONE_VM | CLONE_SIGHAND | CLONE_THREAD), "S"(stack + kStackSize), "b"(Spin)
               : "rcx", "r11", "memory");
}

}  // namespace

extern "C" [[noreturn, gnu::force_align_arg_pointer]] void Start() {
  for (int count = 0; count < 4; ++count) {
    uint64_t random = 0;
    Call(SYS_getrandom, reinterpret_cast<int64_t>(&random), sizeof random);
    PrintLine(random);
  }
  PrintLine(__builtin_ia32_rdtsc());
  if (Call(SYS_fork) == 0) {
    PrintLine(Call(SYS_getpid));
    Call(SYS_exit_group);
  }
  Call(SYS_wait4, -1);
  StartThread();
  while (spins == 0) {
  }
  PrintLine(spins);
  __builtin_trap();
}
