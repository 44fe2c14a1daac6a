#include "recorder/record/syscalls/plugin.h"

#include <sys/syscall.h>

#include <algorithm>
#include <cerrno>
#include <string>

#include "gtest_plugin/protocol.h"

namespace flakerec {

bool IsPluginCall(const Call& call) {
  return (call.number == SYS_read || call.number == SYS_write) &&
         static_cast<int>(call.arguments[0]) == plugin::kDescriptor;
}

void EnterPluginCall(const RecordSession& session, Task& task, Call& call) {
  const uint64_t size = std::min(call.arguments[2], plugin::kMaxMarkBytes);
  call.emulated_result = size;
  if (call.number == SYS_write || size == 0) return;
  const std::string text = session.options.locate_capture ? session.options.locate_capture() : "";
  Bytes answer(text.begin(), text.end());
  answer.resize(std::min(answer.size(), size));
  const Address buffer(call.arguments[1]);
  call.emulated_writes.push_back({buffer, answer.size()});
  call.emulated_result =
      task.memory().WriteAsOwner(task.id(), buffer, answer) ? std::ssize(answer) : -EFAULT;
}

void LeavePluginCall(const Task& task, const Call& call, int64_t result, EventBuilder& event) {
  if (call.number != SYS_write) return;
  const AddressRange mark{Address(call.arguments[1]), static_cast<uint64_t>(result)};
  event.Add(effect::Output{Stream::kMarks, mark.start, task.memory().Read(mark)}, mark.size);
}

}  // namespace flakerec
