#include "recorder/record/syscalls/output.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <deque>
#include <string>
#include <utility>

#include "recorder/os/proc.h"
#include "recorder/record/syscalls/transfers.h"
#include "recorder/syscalls/describe.h"
#include "recorder/syscalls/names.h"
#include "recorder/x86/abi.h"

namespace flakerec {
namespace {

// For stdout and stderr: the thread whose write is under way, then those that wait to write.
struct Writers : std::array<std::deque<ThreadId>, 2> {};

struct LastOutput {
  bool is_recorded = false;
};

std::deque<ThreadId>& QueueOf(RecordSession& session, Stream stream) {
  return session.state<Writers>()[stream == Stream::kStdout ? 0 : 1];
}

// The data never passed through the test's memory, but is still in whichever end is a file.
bool RecordCopiedOutput(Task& task, const Call& call, uint64_t size, EventBuilder& event) {
  for (const TransferEnd end : {TransferEnd::kSource, TransferEnd::kDestination}) {
    const std::string path = DescriptorPath(task.id(), DescriptorAt(call, end));
    struct stat status {};
    if (stat(path.c_str(), &status) != 0 || !S_ISREG(status.st_mode)) continue;
    const Descriptor file = Descriptor::TryOpen(path, O_RDONLY);
    if (!file.valid()) continue;
    const uint64_t start = TransferOffset(task, call, end, size);
    for (uint64_t done = 0; done < size; done += kMaxEffectBytes) {
      Bytes bytes(std::min(kMaxEffectBytes, size - done));
      bytes.resize(ReadAt(file.get(), start + done, bytes));
      event.Add(effect::Output{call.stream.value(), Address(), std::move(bytes)}, size - done);
    }
    return true;
  }
  return false;
}

}  // namespace

bool JoinOutputQueue(RecordSession& session, Task& task) {
  auto& queue = QueueOf(session, task.call.value().stream.value());
  if (std::find(queue.begin(), queue.end(), task.id()) == queue.end()) queue.push_back(task.id());
  return queue.front() == task.id();
}

void LeaveOutputQueue(RecordSession& session, Task& task) {
  if (!task.call || !task.call->stream) return;
  auto& queue = QueueOf(session, *task.call->stream);
  const bool was_writing = !queue.empty() && queue.front() == task.id();
  std::erase(queue, task.id());
  if (was_writing && !queue.empty()) session.turns.Want(*session.tasks.at(queue.front()));
}

void RecordOutput(Task& task, const Call& call, uint64_t size, EventBuilder& event) {
  if (!event.journal().active()) return;
  if (call.behavior->sends.source != syscalls::Arg::kNone) {
    if (!RecordCopiedOutput(task, call, size, event)) {
      event.journal().Warn("output that " + SyscallName(call.number) +
                           " moved from pipe to pipe is missing from the replay");
    }
    return;
  }
  for (const AddressRange& range :
       SentRanges(*call.behavior, call.arguments, task.memory(), static_cast<int64_t>(size))) {
    for (uint64_t done = 0; done < range.size; done += kMaxEffectBytes) {
      const AddressRange part{range.start + done, std::min(kMaxEffectBytes, range.size - done)};
      event.Add(effect::Output{call.stream.value(), part.start, task.memory().Read(part)},
                part.size);
    }
  }
}

bool MayStillPrint(const RecordSession& session) {
  return std::ranges::any_of(session.tasks, [](const auto& entry) {
    return !entry.second->is_ending() && !entry.second->outputs->empty();
  });
}

void RecordLastOutput(RecordSession& session, Task& task) {
  if (!task.space || !task.recorded_as || !(task.call || task.was_killed_running())) return;
  const Registers registers = task.tracee.registers();
  const bool is_back = task.call ? task.call->has_unrecorded_result
                                 : registers.ip().value() == BufferLandmarks().after_call;
  if (!is_back || std::exchange(task.state<LastOutput>().is_recorded, true)) return;
  const syscalls::Arguments arguments =
      task.call ? task.call->arguments : arch::SyscallArguments(registers);
  const uint64_t number =
      task.call ? task.call->number
                : arch::SyscallNumber(task.memory().Load<preload::SavedState>(kSavedStateAddress));
  const syscalls::Behavior& behavior = syscalls::Describe(number, arguments);
  if (behavior.sends.destination == syscalls::Arg::kNone) return;
  const auto output =
      task.outputs->find(static_cast<int>(Value(arguments, behavior.sends.destination)));
  const int64_t size = std::max<int64_t>(arch::SyscallResult(registers), 0) +
                       (task.call ? task.call->transferred : 0);
  if (output == task.outputs->end() || size == 0) return;
  // The replay does not run the thread that far, and so has no memory to compare it with.
  Event event{*task.recorded_as, event::Change(), {}, std::nullopt};
  for (const AddressRange& range :
       SentRanges(behavior, arguments, task.memory(), std::min<int64_t>(size, kMaxEffectBytes)))
    event.effects.emplace_back(
        effect::Output{output->second, Address(), task.memory().Read(range)});
  session.journal.Append(std::move(event));
}

}  // namespace flakerec
