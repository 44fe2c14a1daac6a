#pragma once

#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <initializer_list>
#include <string>

#include "protocol.h"

// The plugin is compiled with the test's own flags, so it keeps to C++11.
namespace flakerec {
namespace plugin {

// A raw syscall, which no sanitizer intercepts, and which leaves the test its errno.
inline ssize_t CallRecorder(int number, const char* data, size_t size) {
  const int saved = errno;
  const ssize_t result = syscall(number, kDescriptor, data, size);
  errno = saved;
  return result;
}

inline bool IsRecorded() { return CallRecorder(SYS_read, nullptr, 0) == 0; }

struct CaptureLocation {
  std::string path;
  std::string replay_command;
};

inline CaptureLocation AskCaptureLocation() {
  std::string answer(kMaxMarkBytes, '\0');
  CallRecorder(SYS_read, &answer.front(), answer.size() - 2);
  const size_t end = answer.find('\0');
  return {answer.substr(0, end), &answer[end + 1]};
}

inline void SendMark(const char* kind, std::initializer_list<std::string> fields) {
  std::string mark = kind;
  for (const std::string& field : fields) mark.append(1, '\0').append(field);
  CallRecorder(SYS_write, mark.data(), std::min(mark.size(), kMaxMarkBytes));
}

}  // namespace plugin
}  // namespace flakerec
