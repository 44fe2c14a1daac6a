/* One flat, read-only image. All state is in Control; see layout.h. */
SECTIONS {
  . = 0x7f000000;
  .text : { KEEP(*(.head)) *(.text .text.*) *(.rodata .rodata.*) }
  .data : { *(.data .data.* .bss .bss.*) }
  ASSERT(SIZEOF(.data) == 0, "the buffer's code may have no variables of its own")
  ASSERT(. <= 0x7f00f000, "the buffer's code is too large")
  /DISCARD/ : { *(.eh_frame .note.* .comment) }
}
