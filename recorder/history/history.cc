#include "recorder/history/history.h"

namespace flakerec::history {

using Kind = Step::Kind;

std::vector<Address> History::CodeOfFrames(StepIndex index) const {
  constexpr size_t kMostFrames = 64;
  const Step& step = steps[index];
  std::vector<Address> frames;
  if (step.kind == Kind::kOperation) frames.push_back(operations[step.index].code);
  if (step.kind >= Kind::kSyscall && step.kind <= Kind::kKernelWrite)
    frames.push_back(syscalls[step.index].code);
  for (uint32_t at = step.context; contexts[at].parent != at && frames.size() < kMostFrames;
       at = contexts[at].parent) {
    frames.push_back(contexts[at].return_address - 1);
  }
  return frames;
}

std::optional<StepIndex> History::Latest(StepIndex index, ThreadIndex thread, Kind kind) const {
  for (StepIndex at = index + 1; at-- > 0;) {
    if (steps[at].thread == thread && steps[at].kind == kind) return at;
  }
  return std::nullopt;
}

std::optional<debug::Place> History::PlaceOf(StepIndex index) const {
  if (index >= end_of_replay) return std::nullopt;
  const Step& step = steps[index];
  if (step.kind >= Kind::kSyscall && step.kind <= Kind::kKernelWrite)
    return syscalls[step.index].place;
  const StepIndex operation = Latest(index, step.thread, Kind::kOperation).value_or(index);
  const auto run = Latest(operation, step.thread, Kind::kRun);
  if (!run) return std::nullopt;
  debug::Place place{EventNumber{steps[*run].address.value() - 1}, 0, ThreadAt(index)};
  if (OperationAt(operation) != nullptr && steps[operation].visit != 0)
    place.visit = {OperationAt(operation)->code, steps[operation].visit};
  // Visits are not counted at the end of a run whose middle was skipped.
  if (Latest(operation, step.thread, Kind::kLostTrack) > run)
    place.event = EventNumber{steps[*run].address.value()};
  return place;
}

std::optional<StepIndex> History::StepAt(const debug::Place& place) const {
  for (StepIndex at = end_of_replay; at-- > 0;) {
    const Step& step = steps[at];
    if (step.kind == Kind::kSyscallReturn && place.calls != 0) {
      const debug::Place& after = syscalls[step.index].place;
      if (after.event == place.event && after.calls == place.calls) return at;
    }
    if (step.kind != Kind::kRun || step.address.value() > Raw(place.event)) continue;
    while (at + 1 < end_of_replay && steps[at + 1].kind != Kind::kRun) ++at;
    return at;
  }
  return std::nullopt;
}

}  // namespace flakerec::history
