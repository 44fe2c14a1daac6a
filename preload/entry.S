// The way into and out of the syscall buffer. layout.h explains the addresses.

#define CONTROL 0x7f014000
#define SAVED(index) CONTROL + 8 * (index)
#define SAVED_FLAGS CONTROL + 128
#define CALL_MADE CONTROL + 136
#define MODE CONTROL + 144
#define CURSOR CONTROL + 0xec0
#define TRAP 0x7f11ffd8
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

  .org 0x30
  .quad instruction_entry
  .quad 1  // It can switch threads in a replay.
  .quad entry, instruction_entry, registers_saved, flags_saved, finish, end, after_call
  .quad switch_recorded, switch_end

// At a syscall, rcx and r11 are ours, as the instruction would overwrite them. At any other
// instruction no register is. The program's stack and flags stay as they are.
  .globl kBufferEntry
kBufferEntry:
entry:
  mov MODE, %ecx
  jrcxz 1f
  jmp 2f
1:
  jmp *%r11
2:
  movq $0, TRAP
instruction_entry:
  movl $0, CALL_MADE
  .set index, 0
  .irp name, rax, rcx, rdx, rbx, rsp, rbp, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15
    mov %\name, SAVED(index)
    .set index, index + 1
  .endr
registers_saved:
  mov $CONTROL, %esp
  pushfq
  popq SAVED_FLAGS
flags_saved:
  cld
  call HandleCall
finish:
  mov %rax, JUMP_TARGET
  mov CALL_MADE, %ecx
  mov %rax, %r11
  cmpq $0, TRAP
  cmovne SAVED(1), %rcx
  cmovne SAVED(11), %r11
  // The handler has kept the rest.
  mov SAVED(0), %rax
  mov SAVED(2), %rdx
  mov SAVED(6), %rsi
  mov SAVED(7), %rdi
  mov SAVED(8), %r8
  mov SAVED(9), %r9
  mov SAVED(10), %r10
  pushq SAVED_FLAGS
  popfq
  mov SAVED(4), %rsp
  jmp *JUMP_TARGET
end:

  .text
  .globl Probe
Probe:
  load_arguments
  jmp untraced_probe

  .globl MakeCall
MakeCall:
  load_arguments
  jmp untraced_call

// SwitchTo(const ThreadState&, new cursor, XSAVE components, whether to set the bases)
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
