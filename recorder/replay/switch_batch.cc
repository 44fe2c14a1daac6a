#include "recorder/replay/switch_batch.h"

#include <algorithm>
#include <utility>

#include "preload/thread_table.h"
#include "recorder/os/hex.h"
#include "recorder/replay/divergence.h"
#include "recorder/tracee/buffer_state.h"
#include "recorder/x86/extended_state.h"
#include "recorder/x86/kernel_abi.h"

namespace flakerec {
namespace {

using preload::ReplayedSwitch;

struct Switch {
  const Registers* at;
  const Registers* after;
};

std::optional<Switch> SwitchOf(const Event& event) {
  if (event.memory) return std::nullopt;
  if (const auto* interruption = std::get_if<event::Interruption>(&event.body)) {
    const auto* before = std::get_if<point::BeforeSyscall>(&interruption->point);
    if (before == nullptr || !event.effects.empty()) return std::nullopt;
    return Switch{&before->registers, &before->registers};
  }
  const auto* spin = std::get_if<event::Instruction>(&event.body);
  const auto* change =
      event.effects.size() == 1 ? std::get_if<effect::SetRegisters>(event.effects.data()) : nullptr;
  if (spin == nullptr || spin->instruction != TrappedInstruction::kSpin || change == nullptr)
    return std::nullopt;
  return Switch{&spin->registers, &change->registers};
}

const Bytes* RecordsOf(const Event& event) {
  const auto* calls = std::get_if<event::BufferedCalls>(&event.body);
  return calls != nullptr && event.effects.empty() && !event.memory ? &calls->records : nullptr;
}

// The `syscall` or trap in the stub that leads from the event's place to the buffer, if one does.
std::optional<Address> StubOf(const Event& event, const CodePatches& patches) {
  const std::optional<Switch> place = SwitchOf(event);
  const effect::PatchCode* patch = place ? patches.Covering(place->at->ip()) : nullptr;
  if (patch == nullptr || patch->stub.is_null() || patch->address != place->at->ip() ||
      (patches.SpinAt(patch->address) != nullptr) !=
          std::holds_alternative<event::Instruction>(event.body)) {
    return std::nullopt;
  }
  return patch->stub + kStubCopyOffset - (patches.AfterProbe(patch->address) ? 1 : 0);
}

Address AreaAt(size_t index) {
  return Address(preload::kExtendedStatesAddress) + index * preload::kExtendedStateRoom;
}

bool CanSwitch(ReplayProcess& process) {
  return arch::SwitchedStateComponents() != 0 && arch::CanReadThreadPointers() &&
         process.memory().Load<uint64_t>(preload::kReplaysSwitchesAddress) == 1;
}

}  // namespace

struct SwitchBatch::Plan {
  // One thread's way to a switch.
  struct Run {
    size_t event;     // The switch.
    uint64_t offset;  // Of its buffered calls in `records`.
    size_t thread;    // In `threads`.
  };

  std::vector<Run> runs;
  std::vector<ThreadId> threads;  // In the order of their XSAVE areas.
  Bytes records;                  // The last run ends with a stop.
  Nanoseconds longest_run = 0;
};

bool SwitchBatch::Takes(const Event& event) {
  return RecordsOf(event) != nullptr || SwitchOf(event).has_value();
}

void SwitchBatch::Step(Event event) {
  const bool is_switch = SwitchOf(event).has_value();
  const Bytes* records = RecordsOf(event);
  const bool is_kept = is_switch || records != nullptr;
  size_ += sizeof(ReplayedSwitch) + (records != nullptr ? records->size() : 0);
  events_.push_back(std::move(event));
  if (!is_kept || size_ > preload::kRecordsCapacity) Flush();
}

void SwitchBatch::Flush() {
  // With fewer, moving the threads' vector registers costs more than the stops.
  constexpr size_t kLeastRuns = 4;
  while (done_ < events_.size()) {
    const Plan plan = events_.size() - done_ >= kLeastRuns ? MakePlan() : Plan();
    if (plan.runs.size() >= kLeastRuns && CanSwitch(*replayer_.Find(plan.threads[0]).process)) {
      Run(plan);
      continue;
    }
    for (const size_t last = plan.runs.empty() ? done_ : plan.runs.back().event; done_ <= last;) {
      replayer_.Step(events_[done_]);
      on_done_(events_[done_++]);
    }
  }
  events_.clear();
  done_ = size_ = 0;
}

SwitchBatch::Plan SwitchBatch::MakePlan() {
  Plan plan;
  std::vector<Registers> registers;  // Of each thread, at its latest event.
  ReplayProcess* process = nullptr;
  ReplayedSwitch record{{sizeof record, ReplayedSwitch::kNumber, 0,
                         static_cast<int64_t>(arch::SwitchedStateComponents()), 0},
                        {},
                        {}};
  for (size_t index = done_; index < events_.size(); ++index) {
    const ThreadId id = events_[index].thread;
    const Bytes* calls = RecordsOf(events_[index]);
    const auto found = replayer_.threads().find(id);
    if (calls != nullptr) ++index;
    if (index == events_.size() || events_[index].thread != id ||
        found == replayer_.threads().end())
      break;
    const ReplayThread& thread = found->second;
    if (process == nullptr) process = thread.process.get();
    const Event& event = events_[index];
    const std::optional<Address> stub = StubOf(event, process->patches());
    const size_t slot = std::ranges::find(plan.threads, id) - plan.threads.begin();
    const uint64_t size = sizeof record + (calls != nullptr ? calls->size() : 0);
    if (!stub || thread.process.get() != process || !thread.buffered_calls.empty() ||
        slot == preload::kMostTableEntries || !replayer_.MayRun(event) ||
        plan.records.size() + size > preload::kRecordsCapacity) {
      break;
    }
    if (slot == plan.threads.size()) {
      plan.threads.push_back(id);
      registers.push_back(thread.registers);
    }
    if (!plan.runs.empty()) {
      registers[slot].set_ip(process->patches().RunningAddress(registers[slot].ip()));
      record.to = {registers[slot].values, AreaAt(slot).value()};
      plan.records.insert(plan.records.end(), BytesOf(record).begin(), BytesOf(record).end());
    }
    plan.runs.push_back({index, plan.records.size(), slot});
    if (calls != nullptr) plan.records.insert(plan.records.end(), calls->begin(), calls->end());
    plan.longest_run = std::max(plan.longest_run, RecordedTime(event));

    const auto [at, after] = SwitchOf(event).value();
    registers[slot] = *after;
    record.from = {at->values, AreaAt(slot).value()};
    record.from.registers[Registers::kInstructionPointer] = stub->value();
  }
  return plan;
}

// For an event that the buffer's code has got past.
void SwitchBatch::FinishNext() {
  const Event& event = events_[done_];
  if (const Bytes* records = RecordsOf(event)) {
    for (const BufferedCall& call : ParseBufferedCalls(*records))
      PrintOutput(call, replayer_.on_output());
  } else {
    replayer_.Find(event.thread).registers = *SwitchOf(event).value().after;
  }
  on_done_(events_[done_++]);
}

void SwitchBatch::Run(const Plan& plan) {
  const ReplayThread& first = replayer_.Find(plan.threads[0]);
  ReplayProcess& process = *first.process;
  const Memory& memory = process.memory();
  replayer_.BeginEvent(events_[plan.runs[0].event]);
  for (size_t slot = 1; slot < plan.threads.size(); ++slot)
    memory.Write(AreaAt(slot),
                 arch::ToSwitchedState(replayer_.Find(plan.threads[slot]).extended_state));
  memory.Write(AreaAt(0), arch::ToSwitchedState(process.tracee().ReadExtendedState()));
  LoadRecords(process, plan.records);

  std::optional<Stop> stop;
  uint64_t cursor = 0;
  // The allowance is for one run, and is renewed for as long as the records are being used up.
  for (bool has_moved = true; !stop && has_moved;) {
    process.AllowRunning(plan.longest_run);
    stop = process.Run(ResumeMode::kSkippingSyscalls);
    const uint64_t earlier =
        std::exchange(cursor, memory.Load<uint64_t>(kProgressAddress)) % preload::kOneSpinTurn;
    has_moved = earlier < std::min(cursor % preload::kOneSpinTurn, plan.records.size());
  }

  const auto reached = std::prev(
      std::ranges::upper_bound(plan.runs, cursor % preload::kOneSpinTurn, {}, &Plan::Run::offset));
  const Bytes state = process.tracee().ReadExtendedState();
  for (size_t slot = 0; slot < plan.threads.size(); ++slot) {
    Bytes& saved = replayer_.Find(plan.threads[slot]).extended_state = state;
    arch::FromSwitchedState(memory.Read({AreaAt(slot), preload::kExtendedStateRoom}), saved);
  }
  process.loaded_thread = plan.threads[reached->thread];
  while (reached != plan.runs.begin() && done_ <= std::prev(reached)->event) FinishNext();

  if (done_ != reached->event) {
    replayer_.Step(events_[done_]);
    on_done_(events_[done_++]);
  }
  const Registers registers = process.tracee().registers();
  if (!stop) throw Diverged("the thread runs on and on, at " + Hex(registers.ip()));
  EventRunner runner = replayer_.BeginEvent(events_[done_]);
  process.tracee().set_registers(registers);
  memory.Store(kProgressAddress, cursor - reached->offset);
  runner.Complete(stop);
  replayer_.FinishEvent(events_[done_]);
  on_done_(events_[done_++]);
}

}  // namespace flakerec
