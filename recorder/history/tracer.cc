#include "recorder/history/tracer.h"

#include <sys/mman.h>
#include <sys/syscall.h>

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "recorder/os/hex.h"
#include "recorder/replay/divergence.h"
#include "recorder/x86/kernel_abi.h"
#include "recorder/x86/patch_stubs.h"

namespace flakerec::history {
namespace {

constexpr uint64_t kLogSize = 512 << 10;  // Some 150,000 instructions, and a stop for each.
constexpr uint64_t kTestsSize = 1 << 20;

void MapOwn(ReplayProcess& process, AddressRange range, uint64_t protection) {
  const int64_t result =
      process.Call(SYS_mmap, {range.start.value(), range.size, protection,
                              MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED_NOREPLACE,
                              ~uint64_t{0}, 0});
  if (Address(result) != range.start)
    throw std::runtime_error("there is no room to trace the test at " + Hex(range.start));
}

// The data, the log, a page that is left out so that a full log faults, the tests and the copies.
Address MapRoom(ReplayProcess& process, Address room) {
  const uint64_t data_size = arch::TranslationData::kSize + kLogSize;
  const Address code = room + data_size + kPageSize;
  MapOwn(process, {room, data_size}, PROT_READ | PROT_WRITE);
  MapOwn(process, {code, kTestsSize + CodeCache::kCodeSize}, PROT_READ | PROT_EXEC);
  return code;
}

}  // namespace

Tracer::Tracer(ReplayProcess& process, Address room, std::set<Address> sites,
               HistoryBuilder& builder)
    : process_(process),
      builder_(builder),
      data_{room},
      log_{room + arch::TranslationData::kSize, kLogSize},
      tests_(MapRoom(process, room)),
      cache_(process, tests_ + kTestsSize, data_, std::move(sites), builder.history().operations),
      spare_(AddressRange::Between(tests_ + kTestsSize + CodeCache::kCodeSize, room + kRoom)) {
  process.memory().Store(data_.log_pointer(), log_.start);
}

std::optional<Address> Tracer::MapSpare(uint64_t size) {
  if (size == 0 || size > spare_.size) return std::nullopt;
  const AddressRange range{spare_.start, RoundUpToPage(size)};
  MapOwn(process_, range, PROT_READ | PROT_WRITE);
  spare_ = AddressRange::Between(range.end(), spare_.end());
  return range.start;
}

std::vector<uint64_t> Tracer::ReadLog(Address end) {
  std::vector<uint64_t> words(std::min(end - log_.start, log_.size) / sizeof(uint64_t));
  process_.memory().ReadBulk(
      process_.tracee().id(), log_.start,
      {reinterpret_cast<uint8_t*>(words.data()), words.size() * sizeof(uint64_t)});
  return words;
}

void Tracer::FinishLog() {
  for (const auto& log : std::exchange(unread_, {})) builder_.ReadLog(cache_.blocks(), log);
  builder_.ReadLog(cache_.blocks(), ReadLog(process_.memory().Load<Address>(data_.log_pointer())));
  process_.memory().Store(data_.log_pointer(), log_.start);
}

// The record that did not fit moves to the start.
void Tracer::EmptyLog(const Block& block, size_t most_unread) {
  Registers registers = process_.tracee().registers();
  const Address record(registers[block.log_register]);
  unread_.push_back(ReadLog(record));
  if (most_unread == 0) builder_.ReadLog(cache_.blocks(), unread_.front());
  if (unread_.size() > most_unread) {
    if (most_unread != 0 && builder_.history().steps.back().kind != Step::Kind::kLostTrack)
      builder_.LoseTrack();
    unread_.pop_front();
  }
  process_.memory().Write(
      log_.start, process_.memory().Read({record, std::min(log_.end() - record, kPageSize)}));
  process_.memory().Store(data_.log_pointer(), log_.start);
  registers[block.log_register] = log_.start.value();
  process_.tracee().set_registers(registers);
}

void Tracer::LeaveAtFault(const Block& block) {
  Registers registers = process_.tracee().registers();
  const auto instruction = std::ranges::find_if(block.instructions, [&](const auto& copy) {
    return registers.ip() - block.copy.start < copy.end;
  });
  if (instruction == block.instructions.end())
    throw std::runtime_error("the test has overwritten the copy of its code");
  std::vector<uint64_t> record(block.words);
  process_.memory().ReadInto(Address(registers[block.log_register]),
                             {reinterpret_cast<uint8_t*>(record.data()), 8 * record.size()});
  FinishLog();
  builder_.ReadBrokenRecord(block, record, instruction->operations);
  registers[block.scratch_register] = process_.memory().Load<uint64_t>(data_.saved(0));
  registers[block.log_register] = process_.memory().Load<uint64_t>(data_.saved(1));
  registers.set_ip(instruction->original);
  process_.tracee().set_registers(registers);
}

void Tracer::Arm(SearchGoal& goal) {
  armed_entry_ = cache_.EntryOf(goal.site()).value_or(Address());
  if (armed_entry_.is_null()) return;
  const Bytes tests = arch::BuildConditionTrap(
      tests_, goal.Conditions(), Address(preload::kScratchAddress), armed_entry_ + arch::kJumpSize);
  process_.memory().Write(tests_, tests);
  process_.memory().Write(armed_entry_, arch::JumpCode(armed_entry_, tests_));
  match_trap_ = tests_ + tests.size() - 1;
}

void Tracer::Disarm() {
  const Address entry = std::exchange(armed_entry_, Address());
  if (!entry.is_null())
    process_.memory().Write(entry, arch::JumpCode(entry, entry + arch::kJumpSize));
}

bool Tracer::Matches(SearchGoal& goal, Address address) {
  process_.tracee().set_ip(address);
  return goal.Matches(process_.tracee().registers(), process_.tracee(), process_.memory(), {});
}

Tracer::Outcome Tracer::Run(SearchGoal* goal, const Limits& limits) {
  if (goal != nullptr && Matches(*goal, process_.tracee().registers().ip())) return Outcome::kFound;
  if (goal != nullptr) Arm(*goal);
  const Outcome outcome = RunArmed(goal, limits);
  Disarm();
  FinishLog();
  const Address end = process_.tracee().registers().ip();
  if (outcome != Outcome::kOverLimit)
    builder_.EndRun(process_.patches().ProgramAddress(end).value_or(end));
  return outcome;
}

Tracer::Outcome Tracer::RunArmed(SearchGoal* goal, const Limits& limits) {
  Tracee& tracee = process_.tracee();
  uint64_t logs = 0;
  for (std::optional<Address> target = tracee.registers().ip();;) {
    if (target) {
      const std::optional<Address> entry = cache_.EntryOf(*target);
      tracee.set_ip(entry.value_or(*target));
      if (!entry) return Outcome::kLeft;
    }
    const std::optional<Stop> stop = process_.Run(ResumeMode::kSkippingSyscalls);
    if (!stop || Now() > limits.runs_until) return Outcome::kOverLimit;
    const siginfo_t info = tracee.ReadSignalInfo();
    const auto trap = arch::BreakpointAddress(info, tracee.registers());
    target = trap ? cache_.TargetOf(*trap) : std::nullopt;
    if (target) continue;
    if (goal != nullptr && trap == match_trap_) {
      if (Matches(*goal, goal->site())) return Outcome::kFound;
      if (goal->stuck()) throw Diverged("the thread runs on and on");
      Arm(*goal);
      tracee.set_ip(armed_entry_ + arch::kJumpSize);
      continue;
    }
    const Block* block = cache_.BlockAround(tracee.registers().ip());
    if (block == nullptr) throw std::runtime_error("a thread has left the copy of its code");
    if (Address(reinterpret_cast<uint64_t>(info.si_addr)).PageStart() != log_.end()) {
      LeaveAtFault(*block);
      return Outcome::kLeft;
    }
    EmptyLog(*block, logs != 0 && Now() > limits.reads_until ? limits.last_logs : 0);
    if (++logs >= limits.most_logs) return Outcome::kOverLimit;
  }
}

}  // namespace flakerec::history
