// The way into and out of the syscall buffer. layout.h explains the addresses.

#define CONTROL 0x7f014000
#define SAVED(index) CONTROL + 8 * (index)
#define SAVED_FLAGS CONTROL + 128
#define CALL_MADE CONTROL + 136
#define MODE CONTROL + 144
#define CURSOR CONTROL + 0xec0
#define JUMP_TARGET CONTROL - 16  // In the stack, which is done with by then.

// From (number, pointer to six arguments) to the kernel's convention.
.macro load_arguments
  mov %rdi, %rax
  mov 40(%rsi), %r9
  mov 32(%rsi), %r8
  mov 24(%rsi), %r10
  mov 16(%rsi), %rdx
  mov (%rsi), %rdi
  mov 8(%rsi), %rsi
.endm

.macro save_registers is_timestamp
  movl $0, CALL_MADE
  mov %rax, SAVED(0)
  movq $\is_timestamp, SAVED(1)
  mov %rdx, SAVED(2)
  mov %rbx, SAVED(3)
  mov %rsp, SAVED(4)
  mov %rbp, SAVED(5)
  mov %rsi, SAVED(6)
  mov %rdi, SAVED(7)
  mov %r8, SAVED(8)
  mov %r9, SAVED(9)
  mov %r10, SAVED(10)
  mov %r11, SAVED(11)
  mov %r12, SAVED(12)
  mov %r13, SAVED(13)
  mov %r14, SAVED(14)
  mov %r15, SAVED(15)
.endm

// Each way out sees to rax, rcx, rdx and r11 itself, and the handler has kept the rest.
.macro restore_registers
  mov SAVED(6), %rsi
  mov SAVED(7), %rdi
  mov SAVED(8), %r8
  mov SAVED(9), %r9
  mov SAVED(10), %r10
  pushq SAVED_FLAGS
  popfq
  mov SAVED(4), %rsp
.endm

  .section .head, "ax"
  syscall
  int3

untraced_probe:
  syscall
  ret

untraced_call:
  syscall
after_call:
  movl $1, CALL_MADE
  ret

  .org 0x40
  .quad entry, registers_saved, flags_saved, finish, end, after_call, switch_recorded, switch_end
  .quad timestamp_entry, timestamp_finish, timestamp_end

// Only rcx and r11 are ours, as the `syscall` instruction would overwrite them. The program's stack
// and flags stay as they are.
  .globl kBufferEntry
kBufferEntry:
entry:
  mov MODE, %ecx
  jrcxz 1f
  jmp 2f
1:
  jmp *%r11
2:
  save_registers 0
registers_saved:
  mov $CONTROL, %esp
  pushfq
  popq SAVED_FLAGS
flags_saved:
  cld
  call HandleCall
finish:
  mov CALL_MADE, %ecx
  mov SAVED(11), %r11
  lea (%r11, %rcx, 2), %r11  // Past the stub's `syscall`, or onto it if the call was declined.
  mov SAVED(0), %rax
  mov SAVED(2), %rdx
  restore_registers
  jmp *%r11
end:

// For a patched `rdtsc`, only rax and rdx are ours, and rdx holds what r11 would. SavedState says
// where the registers go.
timestamp_entry:
  mov %rcx, %rax
  xchg %rdx, %r11
  save_registers 1
  mov $CONTROL, %esp
  pushfq
  popq SAVED_FLAGS
  cld
  call HandleTimestamp
timestamp_finish:
  mov CALL_MADE, %ecx
  mov SAVED(11), %rax
  lea (%rax, %rcx, 2), %rax  // Past the stub's trap, or onto it if the buffer has declined.
  mov %rax, JUMP_TARGET
  mov SAVED(1), %rdx
  imul %rcx, %rdx
  mov %edx, %eax
  shr $32, %rdx
  mov SAVED(0), %rcx
  mov SAVED(2), %r11
  restore_registers
  jmp *JUMP_TARGET
timestamp_end:

  .text
  .globl Probe
Probe:
  load_arguments
  jmp untraced_probe

  .globl MakeCall
MakeCall:
  load_arguments
  jmp untraced_call

// SwitchTo(const TableEntry&, new cursor, XSAVE components, whether to set the bases)
  .globl SwitchTo
SwitchTo:
  mov %rsi, CURSOR
switch_recorded:
  mov %edx, %eax
  shr $32, %rdx
  mov 160(%rdi), %rsi
  xrstor64 (%rsi)
  test %cl, %cl
  jz 1f
  mov 144(%rdi), %rax
  wrfsbase %rax
  mov 152(%rdi), %rax
  wrgsbase %rax
1:
  mov 128(%rdi), %rax
  mov %rax, JUMP_TARGET
  pushq 136(%rdi)
  popfq
  .set offset, 0
  .irp name, rax, rcx, rdx, rbx, rsp, rbp, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15
    .ifnc \name, rdi
      mov offset(%rdi), %\name
    .endif
    .set offset, offset + 8
  .endr
  mov 56(%rdi), %rdi
  jmp *JUMP_TARGET
switch_end:

// The compiler may call these two even in freestanding code.
  .globl memcpy
memcpy:
  mov %rdi, %rax
  mov %rdx, %rcx
  rep movsb
  ret

  .globl memset
memset:
  mov %rdi, %r8
  mov %esi, %eax
  mov %rdx, %rcx
  rep stosb
  mov %r8, %rax
  ret

  .section .note.GNU-stack, "", @progbits
