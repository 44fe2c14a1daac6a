#include "recorder/debug/event_interval.h"

#include <algorithm>
#include <array>
#include <utility>

#include "recorder/debug/watching_host.h"
#include "recorder/point/take_point.h"
#include "recorder/replay/divergence.h"
#include "recorder/tracee/buffer_state.h"
#include "recorder/x86/instruction.h"

namespace flakerec::debug {
namespace {

class VisitGoal final : public SearchGoal {
 public:
  explicit VisitGoal(const Visits& visits)
      : site_(visits.site.address), code_(visits.site.code), limit_(visits.limit.value_or(0)) {}

  Address site() const override { return site_; }
  const Bytes& code() const override { return code_; }
  std::vector<arch::Condition> Conditions() const override {
    return {arch::condition::WordEquals{kVisitCountAddress, limit_}};
  }
  bool Matches(const Registers& registers, Tracee& /*tracee*/, const Memory& memory,
               const Overlay& /*overlay*/) override {
    return limit_ != 0 && registers.ip() == site_ &&
           memory.Load<uint64_t>(kVisitCountAddress) == limit_;
  }

 private:
  Address site_;
  Bytes code_;
  uint64_t limit_;
};

std::optional<arch::Instruction> ProgramInstructionAt(ReplayProcess& process, Address address) {
  return arch::Decode(ReadProgramMemory(process, {address, arch::kMaxInstructionSize}), address);
}

bool Matches(SearchTarget& target, ReplayProcess& process) {
  return target.Matches(process.tracee().registers(), process.tracee(), process.memory(), {});
}

}  // namespace

Mark::Mark(ReplayProcess& process)
    : state_(CaptureState(process.tracee(), process.memory(), hashes_, std::array{kBufferRange})),
      target_(state_, hashes_,
              {kProgressAddress, process.memory().Load<uint64_t>(kProgressAddress)}) {}

EventInterval::EventInterval(EventRunner runner) : runner_(std::move(runner)) {
  PrepareEnd();
  Settle({});
}

EventInterval::EventInterval(const EventInterval& other, ReplayThread& thread)
    : runner_(other.runner_, thread), has_moved_(other.has_moved_), is_over_(other.is_over_) {
  PrepareEnd();
}

void EventInterval::PrepareEnd() {
  if (const auto* state = runner_.point<point::State>()) {
    end_ = std::make_unique<SearchTarget>(
        *state, process().hashes(),
        arch::condition::WordEquals{kProgressAddress, runner_.buffered_size()});
  }
}

std::optional<Site> EventInterval::end_site() const {
  return end_ ? std::optional(Site{end_->site(), end_->code()}) : std::nullopt;
}

Site EventInterval::site() const {
  return {ip(), process().memory().Read({ip(), arch::kJumpSize})};
}

bool EventInterval::IsAt(const Site& site) const {
  return ip() == site.address && process().memory().Read({ip(), site.code.size()}) == site.code;
}

bool EventInterval::IsAt(Mark& mark) {
  return found_ == &mark.target() || Matches(mark.target(), process());
}

bool EventInterval::IsAtBreakpoint(const Traps& traps) const {
  const auto found = traps.breakpoints.find(ip());
  return found != traps.breakpoints.end() &&
         ReadProgramMemory(process(), {ip(), found->second.size()}) == found->second;
}

bool EventInterval::SuitsMark(bool may_be_short) const {
  return !process().patches().Overlaps({ip(), arch::kJumpSize}) &&
         SuitsSearch(process().memory(), ip(), may_be_short);
}

bool EventInterval::IsAtLastInstruction(Address address) {
  return ip() == address && calls_made() == runner_.call_count();
}

std::optional<Watchpoint> EventInterval::Step(const Traps* traps) {
  found_ = nullptr;
  if (process().patches().IsLeavingSpin(process().tracee().registers())) {
    has_moved_ = true;
    process().tracee().set_ip(ProgramInstructionAt(process(), ip()).value().end());
    return Settle({});
  }
  if (runner_.TakeSpinTurn()) {
    has_moved_ = true;
    return Settle({});
  }
  if (runner_.TakeProbeVisit())
    return Settle(Run(ResumeMode::kOneInstruction, {.traps = traps}, {}, nullptr));
  const auto* trapped = std::get_if<event::Instruction>(&runner_.place());
  if (trapped != nullptr && IsAtLastInstruction(trapped->registers.ip())) {
    runner_.Complete();
    is_over_ = true;
    return std::nullopt;
  }
  const Address start = ip();
  const effect::PatchCode* patch = process().patches().Covering(start);
  const bool is_patched = patch != nullptr && patch->address == start;
  if (is_patched && !patch->stub.is_null()) {
    return Settle(Run(ResumeMode::kSkippingSyscalls,
                      {.traps = traps, .pause_after_calls = calls_made() + 1}, {}, nullptr));
  }
  // A single step would stop inside a repeated instruction, show in stored flags, or enter a stub.
  const auto instruction = ProgramInstructionAt(process(), start);
  if (instruction && (instruction->is_repeated || instruction->stores_flags || is_patched))
    return FinishInstruction(traps);
  return Settle(Run(ResumeMode::kOneInstruction, {.traps = traps}, {}, nullptr));
}

std::optional<Watchpoint> EventInterval::FinishInstruction(const Traps* traps) {
  const Address end = ProgramInstructionAt(process(), ip()).value().end();
  std::vector<Address> ends = {end};
  // One stub may stand for a trapped instruction and the one before it.
  const CodePatches& patches = process().patches();
  if (patches.Covering(ip()) != nullptr && patches.Covering(end) != nullptr)
    ends.push_back(end + patches.Covering(end)->original.size());
  Halt halt = Run(ResumeMode::kSkippingSyscalls, {.traps = traps}, ends, nullptr);
  if (halt.watch_hit && ip() != end) {
    halt.foreign_stop = Run(ResumeMode::kSkippingSyscalls, {}, {end}, nullptr).foreign_stop;
  }
  return Settle(halt);
}

std::vector<Address> EventInterval::BreakpointsFor(const RunLimits& limits) const {
  std::vector<Address> addresses;
  if (const auto* trapped = std::get_if<event::Instruction>(&runner_.place());
      trapped != nullptr && process().patches().Covering(trapped->registers.ip()) == nullptr) {
    addresses.push_back(trapped->registers.ip());
  }
  if (limits.traps == nullptr) return addresses;
  for (const auto& [address, code] : limits.traps->breakpoints) {
    if (ReadProgramMemory(process(), {address, code.size()}) == code) addresses.push_back(address);
  }
  return addresses;
}

std::optional<Watchpoint> EventInterval::Continue(const RunLimits& limits) {
  SearchGoal* goal = limits.mark != nullptr ? &limits.mark->target() : end_.get();
  std::vector<Address> breakpoints = BreakpointsFor(limits);
  std::optional<VisitGoal> counter;
  if (limits.visits != nullptr && limits.visits->limit) goal = nullptr;
  if (limits.visits != nullptr && (goal == nullptr || goal->site() != limits.visits->site.address))
    counter.emplace(*limits.visits);
  // There is one stub at a time, and no breakpoint under its jump. Such a goal is looked for at
  // every visit instead.
  const auto is_under_jump = [&](Address address) {
    return address - goal->site() < arch::kJumpSize;
  };
  if (goal != nullptr && (counter || std::ranges::any_of(breakpoints, is_under_jump))) {
    breakpoints.push_back(std::exchange(goal, nullptr)->site());
  }
  if (counter) goal = &*counter;
  if (std::ranges::find(breakpoints, ip()) != breakpoints.end()) return Step(limits.traps);

  found_ = nullptr;
  if (limits.visits != nullptr) process().memory().Store(kVisitCountAddress, limits.visits->count);
  const Halt halt = Run(ResumeMode::kSkippingSyscalls, limits, breakpoints, goal);
  if (limits.visits != nullptr)
    limits.visits->count = process().memory().Load<uint64_t>(kVisitCountAddress);
  if (counter) found_ = nullptr;
  const auto instruction =
      halt.watch_hit && !halt.foreign_stop ? ProgramInstructionAt(process(), ip()) : std::nullopt;
  if (!instruction || !instruction->is_repeated) return Settle(halt);
  FinishInstruction(nullptr);
  return halt.watch_hit;
}

EventInterval::Halt EventInterval::Run(ResumeMode mode, const RunLimits& limits,
                                       const std::vector<Address>& breakpoints, SearchGoal* goal) {
  has_moved_ = true;
  ArmedTraps armed(process(), breakpoints,
                   limits.traps != nullptr ? limits.traps->watchpoints : std::vector<Watchpoint>());
  WatchingHost host(runner_, armed, limits.pause_at, limits.pause_after_calls);
  armed.CountNeedlessFaults(limits.needless_faults);
  std::optional<Stop> stop;
  if (goal == nullptr) {
    stop = host.Run(mode);
  } else if (const SearchResult result = FindGoal(host, *goal, limits.visits != nullptr);
             result.outcome == SearchResult::Outcome::kOtherStop) {
    stop = result.stop;
    // The search has made calls of its own since.
    process().tracee().WriteSignalInfo(result.signal);
  } else if (result.outcome != SearchResult::Outcome::kEndless) {
    if (result.outcome == SearchResult::Outcome::kFound) found_ = goal;
    return {std::nullopt, host.watch_hit()};
  }
  if (!stop) throw Diverged("the thread runs on and on, and never gets to its next event");
  const bool is_trap = stop->kind() == Stop::Kind::kSignal && stop->signal() == SIGTRAP;
  const bool is_ours = host.is_paused() ||
                       (is_trap && (armed.TakeBreakpointHit() ||
                                    (mode == ResumeMode::kOneInstruction &&
                                     process().tracee().ReadSignalInfo().si_code == TRAP_TRACE)));
  return {is_ours ? std::nullopt : stop, host.watch_hit()};
}

std::optional<Watchpoint> EventInterval::Settle(const Halt& halt) {
  is_over_ = true;
  if (halt.foreign_stop) {
    runner_.Complete(halt.foreign_stop);
    return halt.watch_hit;
  }
  process().tracee().set_ip(process().patches().ProgramAddress(ip()).value_or(ip()));
  const auto* before = runner_.point<point::BeforeSyscall>();
  if (end_ && (found_ == end_.get() || Matches(*end_, process()))) {
    runner_.AcceptState();
  } else if (before != nullptr && IsAtLastInstruction(before->registers.ip())) {
    runner_.Complete();
  } else {
    is_over_ = false;
  }
  return halt.watch_hit;
}

}  // namespace flakerec::debug
