// Every instruction that the recorder traps, its patches to code, and generated code. It passes.
//
// A replay takes the results from the trace and runs none of these, so its CPU need not have them.

#include <cpuid.h>
#include <sys/mman.h>

#include "traces_schema/released/programs/runtime.h"

void UseTrappedInstructions() {
  uint32_t low = 0;
  uint32_t high = 0;
  uint32_t core = 0;
  uint32_t unused = 0;
  asm volatile("rdtsc" : "=a"(low), "=d"(high));
  Report("rdtsc", low);
  asm volatile("rdtscp" : "=a"(low), "=d"(high), "=c"(core));
  uint64_t sum = low + core;
  __cpuid(0, low, unused, unused, unused);
  sum += low;
  asm volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
  uint64_t word = 0;
  asm volatile("rdpid %0" : "=r"(word));
  Report("sum", sum + low + word);
  asm volatile("rdrand %0" : "=r"(word) : : "cc");
  asm volatile("rdseed %0" : "=r"(low) : : "cc");
  Report("random", word ^ low);
}

volatile bool may_return = false;

void AllowReturn() {
  Sleep(5);
  may_return = true;
}

// The replay must find a preemption in code that no file holds.
void SpinInGeneratedCode() {
  // xor %eax, %eax; 1: inc %rax; cmpb $0, (%rdi); je 1b; ret
  constexpr char kLoop[] = "\x31\xc0\x48\xff\xc0\x80\x3f\x00\x74\xf8\xc3";
  char* code = Map(kPage, MAP_PRIVATE);
  Require(Syscall(SYS_mprotect, code, kPage, PROT_READ | PROT_WRITE | PROT_EXEC) == 0);
  for (uint64_t index = 0; index < sizeof kLoop; ++index) code[index] = kLoop[index];
  Thread other(AllowReturn);
  Report("turns", reinterpret_cast<uint64_t (*)(volatile bool*)>(code)(&may_return));
  other.Join();
}

// Each branch into the recorder's jump traps, until the recorder takes its patch back.
void BranchIntoPatch() {
  uint64_t calls = 0;
  for (int64_t turn = 0; turn < 1000; ++turn) {
    int64_t result = SYS_getpid;
    asm volatile("cmp $4, %1; jae 1f; syscall; 1: nopl 0(%%rax)"
                 : "+a"(result)
                 : "r"(turn)
                 : "rcx", "r11", "cc");
    calls += result != SYS_getpid ? 1 : 0;
  }
  Report("calls", calls);
}

int main() {
  UseTrappedInstructions();
  SpinInGeneratedCode();
  BranchIntoPatch();
}
