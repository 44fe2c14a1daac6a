#include "recorder/explain/replay_inspector.h"

#include <algorithm>
#include <utility>

#include "recorder/explain/variables.h"
#include "recorder/replay/divergence.h"

namespace flakerec::explain {

void ReplayInspector::GoTo(size_t program, const debug::Place& place) {
  // Less than a debugger gets, as this runs in CI.
  constexpr uint64_t kCheckpointBytes = 512 << 20;
  has_moved_ = true;
  if (!timeline_ || program != program_) {
    program_ = program;
    timeline_.emplace(TraceReader(trace_folder_), trace_index_.programs.at(program),
                      kCheckpointBytes, debug::Timeline::Listeners{nullptr, on_event_, nullptr});
  }
  timeline_->GoTo(place);
}

bool ReplayInspector::TryGoTo(size_t program, const debug::Place& place) {
  try {
    GoTo(program, place);
    return true;
  } catch (const Diverged&) {
    Close();
    GoTo(program, {place.event, place.calls, place.thread});
    return false;
  }
}

void ReplayInspector::Close() {
  info_.reset();
  timeline_.reset();
}

DebugInfo& ReplayInspector::info() {
  if (std::exchange(has_moved_, false) && info_ && !info_->MoveTo(now().process())) info_.reset();
  return info_ ? *info_ : info_.emplace(now().process(), files_);
}

std::vector<Frame> ReplayInspector::FramesAt(const std::vector<Address>& code) {
  std::vector<Frame> frames;
  for (const Address address : code)
    std::ranges::copy(info().FramesAt(address), std::back_inserter(frames));
  return frames;
}

bool ReplayInspector::HasThread(ThreadId thread) {
  return std::ranges::count(now().Threads(), thread) != 0;
}

Stack ReplayInspector::StackOf(ThreadId thread, std::string label,
                               std::optional<EventNumber> event) {
  Stack stack{std::move(label), thread, event, {}};
  if (!HasThread(thread)) return stack;
  std::vector<Address> code;
  for (const Activation& activation : info().Unwind(now().RegistersOf(thread)))
    code.push_back(activation.code);
  stack.frames = FramesAt(code);
  return stack;
}

std::optional<std::string> ReplayInspector::NameData(Address address, ThreadId user) {
  constexpr size_t kMaxThreads = 32;  // Each takes an unwinding.
  std::vector<ThreadId> threads = now().Threads();
  std::stable_partition(threads.begin(), threads.end(),
                        [&](ThreadId thread) { return thread == user; });
  threads.resize(std::min(threads.size(), kMaxThreads));
  std::vector<Activation> activations;
  for (const ThreadId thread : threads) {
    for (const Activation& activation : info().Unwind(now().RegistersOf(thread)))
      activations.push_back(activation);
  }
  return explain::NameData(info(), address, activations);
}

}  // namespace flakerec::explain
