// A 32-bit program that exits 3.
// build: -m32 -static -nostdlib -Wl,-e,Start

extern "C" void Start() { asm volatile("int $0x80" : : "a"(1), "b"(3)); }
