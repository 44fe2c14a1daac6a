#include "recorder/point/stepping_counter.h"

namespace flakerec {

BranchCounter::Halt SteppingCounter::Step(const CountedThread& thread) {
  const Address address = thread.patches.RunningAddress(thread.tracee.registers().ip());
  const auto instruction = InstructionAt(thread.memory, address);
  const std::optional<Stop> stop = StepInstruction(thread.tracee, thread.memory, thread.run);
  if (!IsStep(thread.tracee, stop)) return {false, stop};
  if (count_ && instruction && instruction->flow == arch::Instruction::Flow::kConditionalJump)
    ++*count_;
  return {};
}

BranchCounter::Halt SteppingCounter::RunToCount(const CountedThread& thread, uint64_t count) {
  const uint64_t late_count = count + lateness_();
  Halt halt;
  while (halt.as_asked && count_ < late_count) halt = Step(thread);
  return halt;
}

BranchCounter::Halt SteppingCounter::RunToAddress(const CountedThread& thread, Address address) {
  // Not for ever, in a replay that has diverged.
  constexpr uint64_t kMostBranches = 1 << 16;
  const uint64_t limit = count_.value_or(0) + kMostBranches;
  Halt halt;
  do {
    halt = Step(thread);
  } while (halt.as_asked && thread.tracee.registers().ip() != address && count_ < limit);
  return halt;
}

}  // namespace flakerec
