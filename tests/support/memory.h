// Mappings, and contents for them that differ in every run.
#pragma once

#include <sys/random.h>

#include "tests/support/check.h"

constexpr size_t kPage = 4096;
constexpr size_t kMegabyte = 1 << 20;
constexpr int kReadWrite = PROT_READ | PROT_WRITE;

inline char* MapAnonymous(size_t size, int flags = MAP_PRIVATE, int protection = kReadWrite) {
  return static_cast<char*>(MUST(mmap(nullptr, size, protection, flags | MAP_ANONYMOUS, -1, 0)));
}

inline char* MapFile(int file, size_t size, int flags, int protection = kReadWrite,
                     off_t offset = 0) {
  return static_cast<char*>(MUST(mmap(nullptr, size, protection, flags, file, offset)));
}

// A zeroed object that children share.
template <typename Object>
Object& MapShared() {
  return *reinterpret_cast<Object*>(MapAnonymous(sizeof(Object), MAP_SHARED));
}

// Reads memory that the compiler cannot know has changed.
inline char Peek(const char* address) { return *static_cast<const volatile char*>(address); }
inline void Poke(char* address, char value) { *static_cast<volatile char*>(address) = value; }

inline uint64_t Mix(uint64_t hash, uint64_t value) { return (hash ^ value) * 0x100000001b3 + 1; }

inline uint64_t Hash(const void* bytes, size_t size) {
  uint64_t hash = 0;
  for (size_t i = 0; i < size; ++i) hash = Mix(hash, static_cast<const uint8_t*>(bytes)[i]);
  return hash;
}

inline uint64_t RandomNumber() {
  uint64_t number = 0;
  CHECK_EQ(getrandom(&number, sizeof number, 0), sizeof number);
  return number;
}

inline char* MapRandomBytes(size_t size) {
  char* bytes = MapAnonymous(size);
  uint64_t state = RandomNumber();
  for (size_t i = 0; i < size; ++i) {
    state = Mix(state, i);
    bytes[i] = static_cast<char>(state >> 32);
  }
  return bytes;
}

// Writes `mov eax, value; ret`.
inline void GenerateReturn(char* code, int32_t value) {
  code[0] = '\xb8';
  memcpy(code + 1, &value, sizeof value);
  code[5] = '\xc3';
}

template <typename... Arguments>
int CallGenerated(char* code, Arguments... arguments) {
  asm volatile("" ::: "memory");
  return reinterpret_cast<int (*)(Arguments...)>(code)(arguments...);
}
