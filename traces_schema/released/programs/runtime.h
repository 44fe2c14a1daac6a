#pragma once

#include <signal.h>
#include <stdint.h>
#include <sys/syscall.h>

// All that these programs have in place of a C library, which would make a trace large and tie it
// to the CPU that recorded it. C++'s standard headers would add much debug information.

constexpr int64_t kPage = 4096;

// Returns -errno on failure. All calls share one instruction, so the recorder soon buffers them.
extern "C" int64_t Syscall(int64_t number, ...);

void Print(int descriptor, const char* text);

// Prints "LABEL VALUE" to stdout. The tests put a breakpoint here and compare its arguments with
// that output, so only a test's first process calls it.
void Report(const char* label, uint64_t value);

// Traps unless `holds`, so that no trace is kept of a program that has missed its purpose.
void Require(bool holds);

// Readable and writable. Anonymous unless there is a descriptor.
char* Map(int64_t size, int flags, int descriptor = -1);

uint64_t Random();
void Sleep(int64_t milliseconds);
[[noreturn]] void Abort();

void Handle(int signal, void (*handler)(int, siginfo_t*, void*), uint64_t flags = 0);

class Thread {
 public:
  explicit Thread(void (*body)());
  void Join();

 private:
  volatile int id_ = 0;  // The kernel clears it when the thread ends.
};

class Mutex {
 public:
  void Lock();
  void Unlock();

 private:
  int is_locked_ = 0;
};
