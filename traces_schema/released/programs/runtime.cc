#include "traces_schema/released/programs/runtime.h"

#include <linux/futex.h>
#include <sched.h>
#include <sys/mman.h>
#include <time.h>

extern "C" void ReturnFromHandler();
extern "C" int64_t Clone(int64_t flags, char* stack, volatile int* id, void (*body)());

asm(R"(
  .macro function name
  .globl \name
  .type \name, @function
\name:
  .cfi_startproc
  .endm

  .macro end name
  .cfi_endproc
  .size \name, . - \name
  .endm

  .text
function _start
  .cfi_undefined rip
  mov (%rsp), %rdi
  lea 8(%rsp), %rsi
  call main
  mov %eax, %edi
  mov $231, %eax  # exit_group
  syscall
  ud2  # So that a thread in that call is still in this function.
end _start

function Syscall
  mov %rdi, %rax
  mov %rsi, %rdi
  mov %rdx, %rsi
  mov %rcx, %rdx
  mov %r8, %r10
  mov %r9, %r8
  mov 8(%rsp), %r9
  syscall
  nopl 0(%rax)  # Room for the recorder's jump.
  ret
end Syscall

function ReturnFromHandler
  mov $15, %rax  # rt_sigreturn
  syscall
end ReturnFromHandler

function Clone
  mov %rcx, %r9
  mov %rdx, %r10
  mov %rsi, %r8  # The top of the stack is the thread pointer too.
  mov $56, %eax  # clone
  syscall
  test %eax, %eax
  jz 1f
  ret
1:
  .cfi_undefined rip
  call *%r9
  xor %edi, %edi
  mov $60, %eax  # exit
  syscall
end Clone
)");

void Print(int descriptor, const char* text) {
  int64_t size = 0;
  while (text[size] != '\0') ++size;
  Require(Syscall(SYS_write, descriptor, text, size) == size);
}

void Report(const char* label, uint64_t value) {
  char line[80];
  char* end = line;
  for (const char* next = label; *next != '\0'; ++next) *end++ = *next;
  *end++ = ' ';
  uint64_t power = 1;
  while (value / power >= 10) power *= 10;
  for (; power != 0; power /= 10) *end++ = static_cast<char>('0' + value / power % 10);
  *end++ = '\n';
  *end = '\0';
  Print(1, line);
}

void Require(bool holds) {
  if (!holds) __builtin_trap();
}

char* Map(int64_t size, int flags, int descriptor) {
  const int64_t address = Syscall(SYS_mmap, 0L, size, PROT_READ | PROT_WRITE,
                                  descriptor < 0 ? flags | MAP_ANONYMOUS : flags, descriptor, 0L);
  Require(address > 0);
  return reinterpret_cast<char*>(address);
}

uint64_t Random() {
  uint64_t value = 0;
  Require(Syscall(SYS_getrandom, &value, sizeof value, 0) == sizeof value);
  return value;
}

void Sleep(int64_t milliseconds) {
  const timespec time = {milliseconds / 1000, milliseconds % 1000 * 1'000'000};
  Syscall(SYS_nanosleep, &time, nullptr);
}

void Abort() {
  Syscall(SYS_tkill, Syscall(SYS_gettid), SIGABRT);
  __builtin_trap();
}

void Handle(int signal, void (*handler)(int, siginfo_t*, void*), uint64_t flags) {
  constexpr uint64_t kHasRestorer = 0x04000000;
  const struct {
    decltype(handler) function;
    uint64_t flags;
    void (*restorer)();
    uint64_t mask;
  } action = {handler, flags | SA_SIGINFO | kHasRestorer, ReturnFromHandler, 0};
  Require(Syscall(SYS_rt_sigaction, signal, &action, nullptr, sizeof action.mask) == 0);
}

Thread::Thread(void (*body)()) {
  constexpr int64_t kFlags = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD |
                             CLONE_SETTLS | CLONE_PARENT_SETTID | CLONE_CHILD_CLEARTID;
  constexpr int64_t kStackSize = 4 * kPage;
  // The last page is for the thread's own variables.
  Require(Clone(kFlags, Map(kStackSize + kPage, MAP_PRIVATE) + kStackSize, &id_, body) > 0);
}

void Thread::Join() {
  for (int id = id_; id != 0; id = id_) Syscall(SYS_futex, &id_, FUTEX_WAIT, id, nullptr);
}

void Mutex::Lock() {
  while (__atomic_exchange_n(&is_locked_, 1, __ATOMIC_ACQUIRE) != 0)
    Syscall(SYS_futex, &is_locked_, FUTEX_WAIT_PRIVATE, 1, nullptr);
}

void Mutex::Unlock() {
  __atomic_store_n(&is_locked_, 0, __ATOMIC_RELEASE);
  Syscall(SYS_futex, &is_locked_, FUTEX_WAKE_PRIVATE, 1);
}
