#include "recorder/cause/decisions.h"

#include <sys/syscall.h>

#include <bit>
#include <unordered_map>

#include "preload/call_record.h"

namespace flakerec::cause {
namespace {

using Owner = CodeFacts::Owner;

bool Varies(const history::Syscall& call) {
  const auto numbers = {uint64_t{SYS_clock_gettime}, uint64_t{SYS_gettimeofday},
                        uint64_t{SYS_time},          uint64_t{SYS_getrandom},
                        uint64_t{SYS_getdents64},    uint64_t{preload::kTimestampNumber}};
  return !call.is_internal && (call.result < 0 || std::ranges::count(numbers, call.number) != 0);
}

// Follows values forwards. Each has the latest input that it comes from, or zero.
class Taint {
 public:
  Taint(const History& history, CodeFacts& facts)
      : history_(history), facts_(facts), threads_(history.threads.size()) {}

  void Read(StepIndex at) {
    const Step& step = history_.steps[at];
    Thread& thread = threads_[step.thread];
    if (step.follows_gap) thread = {};
    if (step.kind == Step::Kind::kLibraryReturn) thread.Set(arch::kScratchRegisters, 0);
    if (step.kind == Step::Kind::kSyscallReturn) {
      const history::Syscall& call = history_.syscalls[step.index];
      thread.input = Varies(call) && facts_.IsTestsOwn(history_, at) ? at : 0;
      thread.Set(call.writes, call.number != SYS_clock_gettime ? thread.input : 0);
    }
    if (step.kind == Step::Kind::kKernelWrite) Store(step, thread.input);
    if (step.kind == Step::Kind::kOperation)
      ReadOperation(step, history_.operations[step.index], thread);
  }

  std::set<StepIndex>& deciding() { return deciding_; }

 private:
  struct Thread {
    std::array<StepIndex, 64> registers{};
    StepIndex input = 0;
    // A library's function that has branched on an input returns a result of it.
    std::vector<std::pair<uint32_t, StepIndex>> contexts;

    void Set(arch::RegisterSet set, StepIndex input_of_value) {
      for (; set != 0; set &= set - 1) registers[std::countr_zero(set)] = input_of_value;
    }
  };

  void Store(const Step& step, StepIndex input) {
    constexpr uint32_t kMostBytes = 256;
    for (uint32_t offset = 0;
         offset < std::min(step.size, kMostBytes) && (input != 0 || !memory_.empty());
         offset += 4) {
      const uint64_t key = (step.address.value() + offset) / 4;
      if (input != 0) memory_[key] = input;
      if (input == 0) memory_.erase(key);
    }
  }

  void ReadOperation(const Step& step, const arch::Operation& operation, Thread& thread) {
    StepIndex input = 0;
    for (auto set = operation.reads; set != 0; set &= set - 1)
      input = std::max(input, thread.registers[std::countr_zero(set)]);
    if (const auto found = operation.loads ? memory_.find(step.address.value() / 4) : memory_.end();
        found != memory_.end())
      input = std::max(input, found->second);
    thread.Set(operation.writes, input);
    if (operation.stores) Store(step, input);
    const bool is_marked = !thread.contexts.empty() && thread.contexts.back().first == step.context;
    if (operation.kind == arch::Operation::Kind::kReturn && is_marked) {
      thread.Set(arch::kResultRegister, thread.contexts.back().second);
      thread.contexts.pop_back();
    }
    if (operation.kind != arch::Operation::Kind::kBranch || input == 0) return;
    const Owner owner = facts_.Of(operation.code).owner;
    const bool is_error = history_.syscalls[history_.steps[input].index].result < 0;
    if (owner == Owner::kUser || (is_error && owner == Owner::kLibrary)) deciding_.insert(input);
    if (owner != Owner::kUser && !is_marked) thread.contexts.emplace_back(step.context, input);
  }

  const History& history_;
  CodeFacts& facts_;
  std::vector<Thread> threads_;
  std::unordered_map<uint64_t, StepIndex> memory_;
  std::set<StepIndex> deciding_;
};

}  // namespace

std::set<StepIndex> FindDecidingInputs(const History& history, StepIndex start, StepIndex end,
                                       CodeFacts& facts) {
  Taint taint(history, facts);
  for (StepIndex at = start; at < end; ++at) taint.Read(at);
  return std::move(taint.deciding());
}

}  // namespace flakerec::cause
