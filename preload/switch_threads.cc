#include <asm/prctl.h>
#include <linux/futex.h>
#include <poll.h>
#include <sys/syscall.h>

#include <algorithm>
#include <csignal>
#include <cstring>
#include <utility>

#include "preload/call.h"
#include "preload/call_record.h"
#include "preload/thread_table.h"
#include "recorder/syscalls/kernel_types.h"

// Switching threads with no stop, by loading another thread's registers into this kernel thread.
//
// A thread is paused in a spin loop, or just before a probe or a syscall, which it comes to again.
// To the program and the kernel it is a thread that is slow to get there, so nothing is emulated: a
// Wait is only a hint of when the call is worth making. Until SwitchTo has stored the cursor, the
// recorder can abandon all of this, and send the thread back to its syscall.
namespace flakerec::preload {
namespace {

using syscalls::Behavior;
using syscalls::Buffered;

constexpr uint32_t kNobody = ~0U;
// Threads that all come back in the same state are waiting for something else. They would fill the
// trace at a million switches a second.
constexpr uint64_t kMostFruitlessRounds = 4;

extern "C" const uint8_t kBufferEntry[];  // NOLINT(modernize-avoid-c-arrays): a label in entry.S.

ThreadTable& Table() { return *At<ThreadTable>(kThreadTableAddress); }
TableEntry& Running() { return Table().entries[Table().running]; }

uint32_t Draw(uint32_t bound) { return DrawBelow(Table().random, bound); }

bool IsOver(const Wait& wait) {
  std::array<pollfd, 64> trial;
  switch (wait.kind) {
    case Wait::Kind::kNothing:
      return true;
    case Wait::Kind::kChange:
      return *At<volatile uint32_t>(wait.subject) != wait.value;
    case Wait::Kind::kDescriptor:
      return IsReady(wait.subject, static_cast<int16_t>(wait.value));
    case Wait::Kind::kDescriptors:
      if (wait.value > trial.size()) return true;
      std::memcpy(trial.data(), At<pollfd>(wait.subject), wait.value * sizeof(pollfd));
      return Probe(SYS_poll, {reinterpret_cast<uint64_t>(trial.data()), wait.value, 0}) != 0;
  }
  return true;
}

Wait WaitOf(const Call& call, const Behavior& behavior) {
  const Arguments& arguments = call.arguments;
  switch (behavior.buffered) {
    case Buffered::kWhenChanged:
      return {Wait::Kind::kChange, static_cast<uint32_t>(arguments[2]), arguments[0]};
    case Buffered::kWhenReady:
      if (call.number == SYS_poll)
        return {Wait::Kind::kDescriptors, static_cast<uint32_t>(arguments[1]), arguments[0]};
      return {Wait::Kind::kDescriptor, POLLIN, arguments[0]};
    case Buffered::kWhenReadable:
      return {Wait::Kind::kDescriptor, POLLIN, arguments[0]};
    case Buffered::kWhenWritable:
      return {Wait::Kind::kDescriptor, POLLOUT, Value(arguments, behavior.sends.destination)};
    default:
      return {};
  }
}

// In a circle, so that each has its turn. A random start now and then varies the order.
uint32_t FindOther(const auto& is_wanted) {
  const ThreadTable& table = Table();
  uint32_t index = Draw(8) == 0 ? Draw(table.count) : table.running;
  for (uint32_t left = table.count; left > 0; --left) {
    index = index + 1 == table.count ? 0 : index + 1;
    const Wait& wait = table.entries[index].waiting.wait;
    if (index != table.running && is_wanted(wait) && IsOver(wait)) return index;
  }
  return kNobody;
}

uint32_t FindOther() {
  return FindOther([](const Wait& /*any*/) { return true; });
}

// A program marks its rseq area so as to learn of a context switch, which is the recorder's job.
bool IsRseqUnmarked(const RseqWatch& rseq) {
  return rseq.area == 0 || (*At<uint64_t>(rseq.area) == rseq.first_word &&
                            *At<uint64_t>(rseq.area + sizeof(uint64_t)) == 0);
}

// Returns only if it cannot.
void Switch(uint32_t next, const Wait& wait) {
  Control& control = TheControl();
  ThreadTable& table = Table();
  TableEntry& self = Running();
  if (next == kNobody || !HasRoomFor(sizeof(SwitchRecord)) || !IsRseqUnmarked(self.rseq)) return;
  const bool has_base_instructions = control.settings.can_read_bases;
  const uint64_t trap = TrapAddress();
  auto& registers = self.state.registers;
  for (size_t index = 0; index < control.saved.registers.size(); ++index)
    registers[index] = control.saved.registers[index];
  const bool is_spin = trap != 0 && ThePrefix().kind == InstructionKind::kSpin;
  registers[kRip] = is_spin     ? trap + ThePrefix().next
                    : trap != 0 ? trap - kTrapOffset
                                : reinterpret_cast<uint64_t>(kBufferEntry);
  registers[kFlags] = control.saved.flags;
  if (has_base_instructions)
    asm volatile("rdfsbase %0; rdgsbase %1" : "=r"(registers[kFsBase]), "=r"(registers[kGsBase]));
  SaveExtendedState(self.state.extended_state, table.state_components);
  self.waiting.wait = wait;
  self.has_given_way = trap == 0 && wait.kind == Wait::Kind::kNothing;
  self.has_left_spin = is_spin;

  *At<SwitchRecord>(kRecordsAddress + control.progress.cursor) = {
      {{sizeof(SwitchRecord), SwitchRecord::kNumber, 0, next, trap},
       control.saved.registers,
       control.saved.flags,
       registers[kFsBase],
       registers[kGsBase]}};
  TableEntry& other = table.entries[next];
  if (!has_base_instructions) {
    Probe(SYS_arch_prctl, {ARCH_SET_FS, other.state.registers[kFsBase]});
    if (other.state.registers[kGsBase] != registers[kGsBase])
      Probe(SYS_arch_prctl, {ARCH_SET_GS, other.state.registers[kGsBase]});
  }
  other.waiting.wait = {};
  table.running = next;
  SwitchTo(other.state, control.progress.cursor + sizeof(SwitchRecord), table.state_components,
           has_base_instructions);
}

// The registers, and the frames that unoptimised code keeps its variables in. It is linear, so
// a counter adds the same to it at each turn.
uint64_t HashState() {
  constexpr uint64_t kDepth = 256;
  const auto& registers = TheControl().saved.registers;
  uint64_t hash = 0;
  for (size_t index = TrapAddress() != 0 ? kRax : kRdx; index < registers.size(); ++index)
    hash = hash * 31 + registers[index];
  const uint64_t top = registers[kRsp] & ~uint64_t{7};
  for (uint64_t at = top; at < top + kDepth && at / 4096 == top / 4096; at += sizeof(uint64_t))
    hash = hash * 31 + *At<uint64_t>(at);
  return hash;
}

}  // namespace

bool IsOnLentThread() { return TheControl().settings.may_switch && Table().running != 0; }

bool AreAllThreadsInTable() { return TheControl().settings.may_switch && Table().holds_all; }

bool MayRaiseSigpipe() {
  return !IsOnLentThread() || (!Running().blocks_sigpipe && (TheControl().progress.blocked_signals &
                                                             kernel::SignalBit(SIGPIPE)) == 0);
}

YieldOutcome Yield() {
  ThreadTable& table = Table();
  TableEntry& self = Running();
  if (self.has_given_way) {
    self.has_given_way = false;
    return YieldOutcome::kHasYielded;
  }
  const uint64_t state = HashState();
  table.fruitless_yields = state == self.waiting.yield_state ? table.fruitless_yields + 1 : 0;
  self.waiting.yield_state = state;
  if (TheControl().settings.has_outside_rival ||
      table.fruitless_yields > kMostFruitlessRounds * table.count) {
    return YieldOutcome::kDeclined;
  }
  const uint32_t next = FindOther();
  Switch(next, {});
  return next == kNobody ? YieldOutcome::kIsAlone : YieldOutcome::kDeclined;
}

void ConsiderHandingOver(const Call& call) {
  // On another core, the woken thread would sometimes come first. Here it also gets a lock that the
  // waker would take again before its next switch.
  constexpr uint32_t kOneIn = 4;
  TableEntry& self = Running();
  Table().fruitless_yields = 0;
  if (self.has_given_way) {
    self.has_given_way = false;
  } else if (Draw(kOneIn) == 0) {
    Switch(FindOther([&](const Wait& wait) {
             return wait.kind == Wait::Kind::kChange && wait.subject == call.arguments[0];
           }),
           {});
  }
}

void ConsiderLeavingSpin() {
  constexpr uint64_t kMostTurns = 4096;  // About as long as a stop.
  constexpr uint32_t kOneIn = 8;         // Then it takes one more turn, to see what a turn changes.
  ThreadTable& table = Table();
  TableEntry& self = Running();
  if (self.turns_left <= 1) {
    const uint64_t state = HashState();
    const uint64_t step = state - std::exchange(self.waiting.yield_state, state);
    if (std::exchange(self.has_left_spin, false)) {
      table.fruitless_yields = step == self.waiting.spin_step ? table.fruitless_yields + 1 : 0;
      self.turns_left = table.fruitless_yields > kMostFruitlessRounds * table.count
                            ? std::min(kOneIn * table.fruitless_yields, kMostTurns)
                            : uint64_t{Draw(kOneIn) == 0};
    } else {
      self.waiting.spin_step = step;
    }
  }
  if (self.turns_left == 0) return Switch(FindOther(), {});
  --self.turns_left;
}

bool IsAnotherReady() { return FindOther() != kNobody; }

void GiveWay() { Switch(FindOther(), {}); }

void ConsiderWaiting(const Call& call, const Behavior& behavior) {
  // The recorder clears the first when it stops the thread here, and then lets it go on.
  const volatile Settings& settings = TheControl().settings;
  if (!settings.may_switch || settings.has_outside_rival || !Running().may_wait) return;
  const Wait wait = WaitOf(call, behavior);
  if (IsOver(wait)) return;
  Table().fruitless_yields = 0;
  Switch(FindOther(), wait);
}

}  // namespace flakerec::preload
