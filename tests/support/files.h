// Files and pipes. Each run of a program starts in an empty folder of its own.
#pragma once

#include "tests/support/check.h"

inline void WriteText(int descriptor, const char* text) {
  CHECK_EQ(write(descriptor, text, strlen(text)), strlen(text));
}

inline void ExpectText(int descriptor, const char* text) {
  char seen[256] = {};
  CHECK_EQ(read(descriptor, seen, strlen(text)), strlen(text));
  CHECK_TEXT(seen, text);
}

// Opens a new file of `size` bytes that starts with `text`.
inline int CreateFile(const char* path, const char* text, off_t size = 0) {
  const int file = MUST(open(path, O_RDWR | O_CREAT | O_TRUNC, 0700));
  WriteText(file, text);
  if (size > 0) MUST(ftruncate(file, size));
  return file;
}

class Pipe {
 public:
  explicit Pipe(int flags = 0) { MUST(pipe2(ends_, flags)); }

  int reader() const { return ends_[0]; }
  int writer() const { return ends_[1]; }

  // A pipe doubles as a semaphore that works across threads, processes and handlers.
  void Post() const { WriteText(writer(), "."); }
  void Await() const {
    char token = 0;
    CHECK_EQ(TEMP_FAILURE_RETRY(read(reader(), &token, 1)), 1);
  }

 private:
  int ends_[2] = {};
};
