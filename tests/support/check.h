// Assertions and output that are safe in a signal handler and after a fork.
#pragma once

#include "tests/support/posix.h"

// Prints a line with one `write`. Programs note every value that could differ between runs, since
// the driver compares the replay's output with the recording's.
[[gnu::format(printf, 1, 2)]] inline void Note(const char* format, ...) {
  const int saved_errno = errno;
  char line[512];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(line, sizeof line, format, arguments);
  va_end(arguments);
  const size_t length = strlen(line);
  line[length] = '\n';
  if (write(STDOUT_FILENO, line, length + 1) != static_cast<ssize_t>(length + 1)) _exit(98);
  errno = saved_errno;
}

inline void CheckEqual(int64_t actual, int64_t expected, const char* text, const char* file,
                       int line) {
  if (actual == expected) return;
  dprintf(STDERR_FILENO, "%s:%d: %s: got %ld, expected %ld (errno %d)\n", file, line, text, actual,
          expected, errno);
  _exit(99);
}

template <typename Result>
bool IsFailure(Result result) {
  return result == static_cast<Result>(-1);
}

inline bool IsFailure(void* result) { return result == MAP_FAILED; }

template <typename Result>
Result CheckSuccess(Result result, const char* text, const char* file, int line) {
  CheckEqual(IsFailure(result), false, text, file, line);
  return result;
}

#define CHECK(condition) CheckEqual(!!(condition), true, #condition, __FILE__, __LINE__)
#define CHECK_EQ(actual, expected) CheckEqual((actual), (expected), #actual, __FILE__, __LINE__)
#define CHECK_TEXT(actual, expected) CHECK_EQ(memcmp((actual), (expected), strlen(expected)), 0)

// The result of a call that must not return -1.
#define MUST(call) CheckSuccess((call), "failure of " #call, __FILE__, __LINE__)

// The call must return -1 and set errno to `error`.
#define CHECK_FAILS(call, error) \
  CheckEqual(IsFailure(call) ? errno : 0, (error), "errno of " #call, __FILE__, __LINE__)
