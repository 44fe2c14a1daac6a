#include "recorder/point/branch_point.h"

#include <string>

namespace flakerec {
namespace {

// Nothing if the thread has not moved.
std::optional<arch::Instruction> StepIfPlain(const CountedThread& thread, BranchCounter& counter) {
  const Address address = thread.tracee.registers().ip();
  const auto instruction = InstructionAt(thread.memory, address);
  if (!instruction || !IsPlain(*instruction) || thread.patches.Covering(address) != nullptr ||
      !counter.Step(thread).as_asked) {
    return std::nullopt;
  }
  return instruction;
}

}  // namespace

bool StepPlainly(const CountedThread& thread, BranchCounter& counter, int steps) {
  while (steps > 0 && StepIfPlain(thread, counter)) --steps;
  return steps == 0;
}

std::optional<point::Branches> TakeBranchPoint(const CountedThread& thread, BranchCounter& counter,
                                               int extra_branches) {
  constexpr int kMostSteps = 200;  // Each costs a stop, and the state can name the point instead.
  for (int steps = 0; steps < kMostSteps && counter.Count(); ++steps) {
    const auto instruction = StepIfPlain(thread, counter);
    if (!instruction) break;
    if (instruction->flow != arch::Instruction::Flow::kConditionalJump || extra_branches-- > 0)
      continue;
    const Registers registers = thread.tracee.registers();
    const std::optional<uint64_t> count = counter.Count();
    if (count && !thread.patches.IsInStub(registers.ip()) &&
        thread.patches.Covering(registers.ip()) == nullptr) {
      return point::Branches{*count, registers};
    }
  }
  return std::nullopt;
}

SearchResult FindBranchPoint(const CountedThread& thread, BranchCounter& counter,
                             const point::Branches& point) {
  using Outcome = SearchResult::Outcome;
  const Address site = point.registers.ip();
  counter.Reset();
  for (auto count = counter.Count(); count; count = counter.Count()) {
    if (*count == point.count && thread.tracee.registers().ip() == site) return {};
    if (*count >= point.count) {
      return {Outcome::kEndless, {}, {}, "it has passed that, after " + std::to_string(*count)};
    }
    const BranchCounter::Halt halt =
        point.count - *count > counter.most_lateness()
            ? counter.RunToCount(thread, point.count - counter.most_lateness())
            : counter.RunToAddress(thread, site);
    if (halt.as_asked) continue;
    if (!halt.stop) return {Outcome::kEndless};
    return {Outcome::kOtherStop, *halt.stop, thread.tracee.ReadSignalInfo()};
  }
  return {Outcome::kEndless, {}, {}, "the branch counter has failed"};
}

}  // namespace flakerec
