#include "recorder/debug/cursor.h"

#include <algorithm>
#include <cerrno>
#include <utility>

#include "recorder/replay/switch_batch.h"
#include "recorder/x86/abi.h"
#include "recorder/x86/register_roles.h"

namespace flakerec::debug {

namespace {

// Follows the threads through events that a SwitchBatch has yet to replay.
class SkippedEvents {
 public:
  // Whether the thread runs any instruction on its way to the event.
  bool HasMoment(const Event& event, const ReplayThread& thread) {
    const Address start = thread.buffered_calls.empty() ? thread.registers.ip() : Address();
    Address& standing_at = places_.try_emplace(event.thread, start).first->second;
    const auto* interruption = std::get_if<event::Interruption>(&event.body);
    const Address from = std::exchange(standing_at, Address());
    if (interruption == nullptr) return HasPlace(event.body);
    standing_at = std::get<point::BeforeSyscall>(interruption->point).registers.ip();
    return from != standing_at;
  }

 private:
  std::map<ThreadId, Address> places_;  // Null for a thread that is certain to move.
};

}  // namespace

Cursor::Cursor(ReplayContext& context, TraceReader trace, const Program& program,
               const StatePoints& points, const EventHandler& on_event)
    : program_(program),
      points_(points),
      on_event_(on_event),
      trace_(std::move(trace)),
      replayer_(std::make_unique<Replayer>(context)),
      thread_(program.process) {
  FindNextMoment([] {});
}

Cursor::Cursor(const Cursor& other)
    : program_(other.program_),
      points_(other.points_),
      on_event_(other.on_event_),
      trace_(other.trace_),
      replayer_(std::make_unique<Replayer>(*other.replayer_)),
      event_(other.event_),
      event_number_(other.event_number_),
      kind_(other.kind_),
      thread_(other.thread_),
      previous_events_(other.previous_events_),
      fault_address_(other.fault_address_) {
  if (other.interval_) interval_.emplace(*other.interval_, replayer_->Find(thread_));
}

void Cursor::Swap(Cursor& other) {
  std::swap(trace_, other.trace_);
  std::swap(replayer_, other.replayer_);
  std::swap(event_, other.event_);
  std::swap(event_number_, other.event_number_);
  std::swap(interval_, other.interval_);
  std::swap(kind_, other.kind_);
  std::swap(thread_, other.thread_);
  std::swap(previous_events_, other.previous_events_);
  std::swap(fault_address_, other.fault_address_);
}

std::optional<EventNumber> Cursor::previous_event(std::optional<ThreadId> thread) const {
  std::optional<EventNumber> latest;
  for (const auto& [id, event] : previous_events_) {
    if (!thread || id == *thread) latest = std::max(latest, std::optional(event));
  }
  return latest;
}

std::optional<WatchHit> Cursor::Step(const Traps* traps) {
  if (kind_ == Kind::kEnd) return std::nullopt;
  return MoveOn(traps, interval_ ? interval_->Step(traps) : std::nullopt);
}

std::optional<WatchHit> Cursor::Continue(const RunLimits& limits) {
  if (!interval_) return Step(limits.traps);
  return MoveOn(limits.traps, interval_->Continue(limits), limits.skips_until);
}

std::optional<WatchHit> Cursor::MoveOn(const Traps* traps, std::optional<Watchpoint> hit,
                                       EventNumber skips_until) {
  std::optional<WatchHit> first_hit;
  if (hit) first_hit = {*hit, thread_};
  if (interval_ && !interval_->is_over()) return first_hit;

  // The kernel and other processes write without setting off the CPU's watchpoints.
  const std::shared_ptr<ReplayProcess> watched = Thread(thread_).process;
  std::vector<Watchpoint> watchpoints =
      traps != nullptr ? traps->watchpoints : std::vector<Watchpoint>();
  std::erase_if(watchpoints,
                [](const Watchpoint& one) { return one.kind == Watchpoint::Kind::kRead; });
  const std::vector<Bytes> before = WatchedValues(watched->memory(), watchpoints);
  const auto look_for_changes = [&] {
    const std::vector<Bytes> now = WatchedValues(watched->memory(), watchpoints);
    for (size_t index = 0; index < now.size() && !first_hit; ++index) {
      if (now[index].size() == before[index].size() && now[index] != before[index])
        first_hit = {watchpoints[index], event_->thread};
    }
  };
  interval_.reset();
  previous_events_[thread_] = event_number_;
  replayer_->FinishEvent(*event_);
  look_for_changes();
  FindNextMoment(look_for_changes, skips_until);
  if (first_hit && !IsOurs(first_hit->thread)) first_hit->thread = thread_;
  return first_hit;
}

void Cursor::FindNextMoment(const std::function<void()>& after_each_event,
                            EventNumber skips_until) {
  // So many take a few milliseconds, between two chances for a checkpoint.
  constexpr uint64_t kMostSkipped = 8192;
  skips_until =
      std::min({skips_until, EventNumber{Raw(event_number_) + kMostSkipped}, program_.last_event});
  SwitchBatch batch(*replayer_, [](const Event& /*done*/) {});
  SkippedEvents skipped;
  while (event_number_ < program_.last_event) {
    std::optional<Event> next = trace_.Next();
    if (!next) throw UnusableTrace("the trace has changed since it was opened");
    points_.Rewrite(trace_.event_number(), *next);
    event_number_ = trace_.event_number();
    on_event_(event_number_);
    if (event_number_ < skips_until && SwitchBatch::Takes(*next)) {
      if (IsOurs(next->thread) && skipped.HasMoment(*next, Thread(next->thread)))
        previous_events_[next->thread] = event_number_;
      batch.Step(std::move(*next));
      continue;
    }
    batch.Flush();
    skipped = {};
    event_ = std::make_shared<const Event>(std::move(*next));
    const bool is_signal = std::holds_alternative<event::Signal>(event_->body);
    if (event_number_ <= program_.first_event || !IsOurs(event_->thread) ||
        !(is_signal || HasPlace(event_->body))) {
      replayer_->Step(*event_);
      after_each_event();
      continue;
    }
    thread_ = event_->thread;
    kind_ = is_signal ? Kind::kSignal : Kind::kInstruction;
    if (const auto* fault = std::get_if<event::Fault>(&event_->body))
      fault_address_ = fault->address;
    if (is_signal || !interval_.emplace(replayer_->BeginEvent(*event_)).is_over()) return;
    interval_.reset();
    replayer_->FinishEvent(*event_);
  }
  kind_ = Kind::kEnd;
  event_number_ = EventNumber{Raw(program_.last_event) + 1};
}

bool Cursor::IsOurs(ThreadId id) const {
  const auto found = replayer_->threads().find(id);
  return found != replayer_->threads().end() && found->second.process_id == program_.process;
}

std::vector<ThreadId> Cursor::Threads() const {
  std::vector<ThreadId> ours;
  for (const auto& [id, thread] : replayer_->threads()) {
    if (thread.process_id == program_.process)
      ours.insert(id == program_.process ? ours.begin() : ours.end(), id);
  }
  return ours;
}

Registers Cursor::RegistersOf(ThreadId id) {
  const ReplayThread& thread = Thread(id);
  Registers registers = arch::WithoutResumeFlag(
      interval_ && id == thread_ ? process().tracee().registers() : thread.registers);
  // As Linux shows it.
  if (thread.in_syscall) {
    registers.set_ip(registers.ip() + arch::kSyscallInstructionSize);
    arch::SetSyscallResult(registers, -ENOSYS);
  }
  return registers;
}

Bytes Cursor::ExtendedStateOf(ThreadId id) {
  return process().loaded_thread == id ? process().tracee().ReadExtendedState()
                                       : Thread(id).extended_state;
}

}  // namespace flakerec::debug
