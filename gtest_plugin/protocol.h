#pragma once

#include <cstddef>

// How a test talks to the recorder. A test may be far older than its recorder, so nothing here ever
// changes its meaning, and the recorder ignores marks that it does not know.
namespace flakerec {
namespace plugin {

// Above any real descriptor, so without the recorder every call on it fails with EBADF.
//
// A `read` gives the place where a capture of this run will be, a NUL, and the command that will
// replay it. Each `write` is one mark: a kind and its fields, with a NUL between any two.
constexpr int kDescriptor = 0x666c616b;
constexpr size_t kMaxMarkBytes = 16384;

constexpr const char* kIteration = "iteration";  // Its number from 1; the seed, if shuffled.
constexpr const char* kCaseStart = "start";      // Its full name.
constexpr const char* kCaseEnd = "end";          // kPassed, kFailed or kSkipped.
constexpr const char* kFailure = "failure";      // The file and line, if known; the message.

constexpr const char* kPassed = "passed";
constexpr const char* kFailed = "failed";
constexpr const char* kSkipped = "skipped";

}  // namespace plugin
}  // namespace flakerec
