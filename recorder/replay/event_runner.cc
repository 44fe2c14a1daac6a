#include "recorder/replay/event_runner.h"

#include <sys/mman.h>

#include <algorithm>
#include <cstdlib>
#include <utility>

#include "recorder/os/proc.h"
#include "recorder/point/branch_point.h"
#include "recorder/point/find_point.h"
#include "recorder/point/hardware_counter.h"
#include "recorder/point/stepping_counter.h"
#include "recorder/replay/divergence.h"
#include "recorder/replay/memory.h"
#include "recorder/syscalls/kernel_types.h"
#include "recorder/syscalls/names.h"
#include "recorder/tracee/buffer_state.h"
#include "recorder/x86/abi.h"
#include "recorder/x86/instruction.h"
#include "recorder/x86/register_roles.h"

namespace flakerec {
namespace {

enum class Clobbered { kNothing, kBySyscall };

// The first visit to an instruction, once that many bytes of buffered calls are used.
class FirstVisit final : public SearchGoal {
 public:
  FirstVisit(Address site, uint64_t buffered_size) : site_(site), buffered_size_(buffered_size) {}

  Address site() const override { return site_; }
  const Bytes& code() const override { return any_code_; }
  std::vector<arch::Condition> Conditions() const override {
    return {arch::condition::WordEquals{kProgressAddress, buffered_size_}};
  }
  bool Matches(const Registers& registers, Tracee& /*tracee*/, const Memory& /*memory*/,
               const Overlay& /*overlay*/) override {
    return registers.ip() == site_;
  }

 private:
  Address site_;
  uint64_t buffered_size_;
  Bytes any_code_;
};

void CompareRegisters(const Registers& recorded, const Registers& replayed, Clobbered clobbered,
                      const std::string& place) {
  const auto index =
      arch::FirstDifferentRegister(recorded, replayed, clobbered == Clobbered::kBySyscall);
  if (!index) return;
  throw Diverged("at " + place + ", " + arch::RegisterName(*index), recorded[*index],
                 replayed[*index]);
}

void SetReplaySize(ReplayProcess& process, uint64_t size, bool pauses_there) {
  preload::Settings settings{};
  settings.mode = preload::Mode::kReplay;
  settings.pause_after_last_call = pauses_there;
  settings.replay_size = size;
  process.memory().Store(kSettingsAddress, settings);
}

std::unique_ptr<BranchCounter> CounterFor(ThreadId thread) {
  if (getenv("FLAKEREC_STEP_BRANCHES") == nullptr) {
    if (const auto& event = FindCpuCounter().event)
      return std::make_unique<HardwareCounter>(*event, thread);
  }
  return std::make_unique<SteppingCounter>();
}

// "libfoo.so+0x4f10"
std::string DescribeCode(ReplayProcess& process, Address address) {
  const KernelMapping* mapping = process.MappingAt(address);
  const auto file = mapping != nullptr ? process.FileOf(*mapping) : nullptr;
  if (!file) return "generated code at " + Hex(address);
  return file->path().substr(file->path().rfind('/') + 1) + "+" +
         Hex(mapping->file_offset + (address - mapping->range.start));
}

// For an instruction that has raised SIGILL here, and did not when it was recorded.
void RefuseMissingExtension(ReplayProcess& process, Address address) {
  const auto extension =
      arch::ExtensionOf(process.memory().Read({address, arch::kMaxInstructionSize}));
  if (!extension) return;
  throw UnusableTrace("this trace uses " + extension->name + " (" + extension->mnemonic + " in " +
                      DescribeCode(process, address) +
                      "), which this CPU lacks; replay it on one that has it");
}

}  // namespace

void ComparePrinted(const Memory& memory, Address source, std::span<const uint8_t> recorded,
                    const std::string& context) {
  Bytes replayed = memory.Read({source, recorded.size()});
  replayed.resize(recorded.size());
  const auto [was, is] = std::mismatch(recorded.begin(), recorded.end(), replayed.begin());
  if (was == recorded.end()) return;
  throw Diverged(
      context + "byte " + std::to_string(was - recorded.begin()) + " of what the thread printed",
      *was, *is);
}

Nanoseconds RecordedTime(const Event& event) {
  constexpr uint64_t kLongest = uint64_t{1} << 32;
  return static_cast<int64_t>(std::min(event.run_milliseconds, kLongest)) * kMillisecond;
}

void LoadRecords(ReplayProcess& process, const Bytes& records, bool pauses_at_end) {
  process.buffer_in_use = !records.empty();
  SetReplaySize(process, records.size(), pauses_at_end);
  process.memory().Store(kProgressAddress, preload::Progress{});
  process.memory().Write(kRecordsAddress, records);
}

void PrintOutput(const BufferedCall& call, const OutputHandler& on_output) {
  for (const BufferedChunk& chunk : call.chunks) {
    if (const auto stream = chunk.stream()) on_output(*stream, chunk.bytes);
  }
}

bool HasPlace(const EventBody& body) {
  if (const auto* interruption = std::get_if<event::Interruption>(&body)) {
    return !std::holds_alternative<point::Unmoved>(interruption->point);
  }
  return std::holds_alternative<event::SyscallEntry>(body) ||
         std::holds_alternative<event::Instruction>(body) ||
         std::holds_alternative<event::Fault>(body);
}

EventRunner::EventRunner(ReplayThread& thread, const Event& event, const OutputHandler& on_output)
    : thread_(&thread), event_(&event), on_output_(&on_output) {
  process().AllowRunning(RecordedTime(event));
  process().tracee().set_registers(thread.registers);
  LoadBuffer();
  if (const auto* fault = std::get_if<event::Fault>(&place())) HideMissingPage(*fault);
  if (const auto* state = point<point::State>();
      state != nullptr && state->basis == point::State::Basis::kAllMemory)
    process().hashes().Apply(state->memory);
}

EventRunner::EventRunner(const EventRunner& other, ReplayThread& thread) : EventRunner(other) {
  thread_ = &thread;
}

void EventRunner::Complete(const std::optional<Stop>& stop) {
  stop_made_ = stop;
  std::visit([&](const auto& body) { At(body); }, place());
}

void EventRunner::LoadBuffer() {
  const auto buffer = std::make_shared<Buffer>();
  buffer->records = std::exchange(thread_->buffered_calls, {});
  buffer->calls = ParseBufferedCalls(buffer->records);
  buffer_ = buffer;
  if (buffer->records.size() > preload::kRecordsCapacity) {
    throw UnusableTrace("the trace is damaged: it has more buffered syscalls than fit the buffer");
  }
  if (buffer->calls.empty() && point<point::AfterBufferedCall>() != nullptr) {
    throw UnusableTrace("the trace is damaged: a buffered syscall is missing");
  }
  if (buffer->records.empty() && !process().buffer_in_use) return;
  LoadRecords(process(), buffer->records, point<point::AfterBufferedCall>() != nullptr);
}

void EventRunner::PauseAfterCalls(std::optional<size_t> count) {
  SetReplaySize(process(),
                count && *count < call_count() ? buffer_->calls[*count].offset : buffered_size(),
                count || point<point::AfterBufferedCall>() != nullptr);
}

// Replay maps all the room that a stack could grow into. A page that the recording found missing
// there is hidden for as long as the thread runs to that fault.
void EventRunner::HideMissingPage(const event::Fault& fault) {
  if (fault.signal != SIGSEGV || fault.code != SEGV_MAPERR ||
      kBufferRange.Contains(fault.address) || process().memory().Read({fault.address, 1}).empty()) {
    return;
  }
  if (const KernelMapping* mapping = process().MappingAt(fault.address))
    hidden_page_ = {{fault.address.PageStart(), kPageSize}, mapping->protection};
  if (hidden_page_) Apply(process(), effect::Protect{hidden_page_->range, PROT_NONE});
}

size_t EventRunner::FinishBuffer() {
  if (buffer_->calls.empty()) return 0;
  const uint64_t cursor =
      process().memory().Load<preload::Progress>(kProgressAddress).cursor % preload::kOneSpinTurn;
  for (; printed_calls_ < buffer_->calls.size() && buffer_->calls[printed_calls_].offset < cursor;
       ++printed_calls_) {
    PrintOutput(buffer_->calls[printed_calls_], *on_output_);
  }
  return printed_calls_;
}

bool EventRunner::TakeSpinTurn() {
  return CountVisit(process().patches().AfterSpin(process().tracee().registers()));
}

bool EventRunner::TakeProbeVisit() {
  return CountVisit(process().patches().AfterProbe(process().tracee().registers().ip()));
}

bool EventRunner::CountVisit(std::optional<Address> next) {
  const size_t made = next ? FinishBuffer() : call_count();
  if (made == call_count() || buffer_->calls[made].number != preload::kSpinNumber) return false;
  const preload::CallRecord record{sizeof record, preload::kSpinNumber, 0,
                                   buffer_->calls[made].result, 0};
  const uint64_t cursor =
      preload::CursorAfterCall(process().memory().Load<uint64_t>(kProgressAddress), record);
  // After its last call, such a thread must stop in the buffer's code.
  if (cursor == buffered_size() && point<point::AfterBufferedCall>() != nullptr) return false;
  process().memory().Store(kProgressAddress, cursor);
  process().tracee().set_ip(next.value());
  return true;
}

void EventRunner::RequireBufferUsed(const std::string& place) {
  const size_t made = FinishBuffer();
  if (made == buffer_->calls.size()) return;
  throw Diverged("the thread reached " + place + " after " + std::to_string(made) + " of the " +
                 std::to_string(buffer_->calls.size()) + " recorded buffered calls; the next was " +
                 SyscallName(buffer_->calls[made].number));
}

Registers EventRunner::SyscallRegisters() {
  Registers registers = process().tracee().registers();
  const Address instruction = registers.ip() - arch::kSyscallInstructionSize;
  registers.set_ip(process().patches().ProgramAddress(instruction).value_or(instruction));
  arch::SetSyscallNumber(registers, process().tracee().syscall_number());
  return registers;
}

void EventRunner::FailAt(const Stop& stop, const std::string& goal) {
  const size_t made = FinishBuffer();
  const Address ip = process().tracee().registers().ip();
  if (stop.kind() == Stop::Kind::kSyscall) {
    const Registers registers = SyscallRegisters();
    throw Diverged("the thread called " + SyscallName(arch::SyscallNumber(registers)) + " at " +
                   Hex(registers.ip()) + ", but the recording has " + goal);
  }
  if (stop.signal() == SIGILL) RefuseMissingExtension(process(), ip);
  if (stop.signal() == SIGTRAP && kBufferCodeRange.Contains(ip) && made < buffer_->calls.size()) {
    const auto [saved, trap] = ReadBufferedThread(process().memory());
    const Registers registers =
        ProgramRegisters({{saved.registers, 0, 0, {}}, trap}, {}, process().patches());
    const bool is_counted = process().patches().SpinAt(registers.ip()) != nullptr ||
                            process().patches().AfterProbe(registers.ip());
    const uint64_t number = trap.is_null() ? arch::SyscallNumber(registers)
                            : is_counted   ? preload::kSpinNumber
                                           : preload::kTimestampNumber;
    const std::string call = "buffered call " + std::to_string(made + 1) + " of " +
                             std::to_string(buffer_->calls.size()) + ", " + SyscallName(number);
    if (saved.pause == preload::Pause::kOtherOutput) {
      for (const BufferedChunk& chunk : buffer_->calls[made].chunks) {
        if (chunk.kind == preload::ChunkKind::kWritten) continue;
        ComparePrinted(process().memory(), chunk.address, chunk.bytes,
                       call + ", printed other bytes than when recorded: ");
      }
    }
    if (buffer_->calls[made].number != number) {
      throw Diverged(call + ", was " + SyscallName(buffer_->calls[made].number) + " when recorded");
    }
    // The trace has only a hash of these.
    std::string arguments;
    for (const uint64_t argument : arch::SyscallArguments(registers))
      arguments += (arguments.empty() ? "" : ", ") + Hex(argument);
    throw Diverged(call + ", has other arguments or another caller than when recorded: now (" +
                   arguments + ") at " + Hex(registers.ip()));
  }
  throw Diverged("the thread raised " + SignalName(stop.signal()) + " at " + Hex(ip) +
                 ", but the recording has " + goal);
}

Stop EventRunner::Run(const std::string& goal) {
  const auto stop = stop_made_ ? stop_made_ : process().Run(ResumeMode::kSkippingSyscalls);
  if (stop) return *stop;
  FinishBuffer();
  throw Diverged("the thread runs on and on, at " + Hex(process().tracee().registers().ip()) +
                 ", but the recording has " + goal);
}

void EventRunner::RunToSyscall(const Registers& recorded) {
  const std::string goal = SyscallName(arch::SyscallNumber(recorded)) + " at " + Hex(recorded.ip());
  const Stop stop = Run(goal);
  if (stop.kind() != Stop::Kind::kSyscall ||
      process().tracee().syscall_number() != arch::SyscallNumber(recorded)) {
    FailAt(stop, goal);
  }
  RequireBufferUsed(goal);
  CompareRegisters(recorded, SyscallRegisters(), Clobbered::kBySyscall, goal);
  thread_->registers = recorded;
}

void EventRunner::RunToTrap(Address address, const std::string& goal) {
  const Stop stop = Run(goal);
  // A diverted instruction traps in its stub.
  if (process().patches().SiteAhead(process().tracee().registers().ip()) == address)
    process().tracee().set_ip(address);
  if (stop.kind() != Stop::Kind::kSignal || process().tracee().registers().ip() != address)
    FailAt(stop, goal);
}

void EventRunner::At(const point::BeforeSyscall& point) {
  const Address site = point.registers.ip();
  if (!process().patches().AfterProbe(site)) return RunToSyscall(point.registers);
  const std::string goal = "a switch at " + Hex(site);
  RunToTrap(site, goal);
  RequireBufferUsed(goal);
  CompareRegisters(point.registers, process().tracee().registers(), Clobbered::kNothing, goal);
  thread_->registers = point.registers;
}

void EventRunner::At(const event::Interruption& interruption) {
  std::visit([&](const auto& point) { At(point); }, interruption.point);
}

void EventRunner::At(const event::Instruction& instruction) {
  const Address address = instruction.registers.ip();
  const std::string goal = "a trapped instruction at " + Hex(address);
  const effect::PatchCode* patch = process().patches().Covering(address);
  if (patch != nullptr || stop_made_) {
    RunToTrap(address, goal);
  } else {
    // The recording machine faulted on it in generated code, which this one may not be able to.
    FirstVisit visit(address, buffered_size());
    RequireFound(FindGoal(process(), visit, false), goal);
  }
  const Registers registers = process().tracee().registers();
  const auto found =
      arch::Decode(patch != nullptr ? patch->original
                                    : process().memory().Read({address, arch::kMaxInstructionSize}),
                   address);
  const auto kind = process().patches().SpinAt(address) != nullptr ? TrappedInstruction::kSpin
                    : found                                        ? found->trapped
                                                                   : std::nullopt;
  if (kind != instruction.instruction) {
    throw Diverged("the instruction at " + Hex(address) + " is not the one that was recorded");
  }
  RequireBufferUsed(goal);
  CompareRegisters(instruction.registers, registers, Clobbered::kNothing, goal);
  thread_->registers = instruction.registers;
}

void EventRunner::At(const event::Fault& fault) {
  const std::string goal = SignalName(fault.signal) + " at " + Hex(fault.registers.ip());
  const Stop stop = Run(goal);
  if (stop.kind() != Stop::Kind::kSignal || stop.signal() != fault.signal) FailAt(stop, goal);
  RequireBufferUsed(goal);
  Registers registers = process().tracee().registers();
  siginfo_t info = process().tracee().ReadSignalInfo();
  // Format 1 has the stub's address, for an access to the stack.
  if (registers.ip() != fault.registers.ip())
    MoveFaultToProgram(process().patches(), registers, info);
  CompareRegisters(fault.registers, registers, Clobbered::kNothing, goal);
  // A page that is missing there may be merely protected here, and the other way round.
  if (info.si_code != fault.code && fault.signal != SIGSEGV)
    throw Diverged("the code of " + goal, fault.code, info.si_code);
  const auto address = reinterpret_cast<uint64_t>(info.si_addr);
  if (Address(address) != fault.address) {
    throw Diverged("the address of " + goal, fault.address.value(), address);
  }
  if (hidden_page_) Apply(process(), *hidden_page_);
  thread_->registers = fault.registers;
}

void EventRunner::At(const point::AfterBufferedCall& /*point*/) {
  const std::string goal = "a stop after the buffered " + SyscallName(buffer_->calls.back().number);
  const Stop stop = Run(goal);
  const Registers registers = process().tracee().registers();
  if (stop.kind() != Stop::Kind::kSignal || !kBufferCodeRange.Contains(registers.ip()) ||
      FinishBuffer() != buffer_->calls.size()) {
    FailAt(stop, goal);
  }
  thread_->registers =
      ProgramRegisters(ReadBufferedThread(process().memory()), registers, process().patches());
}

void EventRunner::At(const point::State& state) {
  const std::string goal = "an interruption at " + Hex(state.registers.ip());
  if (stop_made_) FailAt(*stop_made_, goal);
  const SearchResult result =
      FindPoint(process(), state, process().hashes(), buffer_->records.size());
  RequireFound(result, goal + (result.nearest_miss.empty()
                                   ? ", which it never reached"
                                   : "; when it last stopped there, " + result.nearest_miss));
  AcceptState();
}

void EventRunner::At(const point::Branches& point) {
  const std::string goal = "an interruption at " + Hex(point.registers.ip()) + ", after " +
                           std::to_string(point.count) + " branches";
  const std::unique_ptr<BranchCounter> counter = CounterFor(process().tracee().id());
  std::optional<uint64_t> last_count;
  const auto run = [&](ResumeMode mode) {
    // Steps may take any time, so long as the count grows.
    if (mode == ResumeMode::kOneInstruction && last_count != counter->Count()) {
      last_count = counter->Count();
      process().AllowRunning(RecordedTime(*event_));
    }
    return process().Run(mode, std::nullopt, HardwareCounter::kSignal);
  };
  const SearchResult result = FindBranchPoint(
      {process().tracee(), process().memory(), process().patches(), run}, *counter, point);
  if (!result.nearest_miss.empty())
    throw Diverged("the recording has " + goal + ", but " + result.nearest_miss);
  RequireFound(result, goal);
  RequireBufferUsed(goal);
  CompareRegisters(point.registers, process().tracee().registers(), Clobbered::kNothing, goal);
  thread_->registers = point.registers;
}

void EventRunner::RequireFound(const SearchResult& result, const std::string& goal) {
  if (result.outcome == SearchResult::Outcome::kFound) return;
  if (result.outcome == SearchResult::Outcome::kOtherStop) FailAt(result.stop, goal);
  FinishBuffer();
  throw Diverged("the thread runs on and on, but the recording has " + goal);
}

void EventRunner::AcceptState() {
  const point::State& state = *point<point::State>();
  FinishBuffer();
  // The floating-point unit may have noted an address in the search's stub.
  process().tracee().WriteVectorRegisters(state.vector_registers);
  thread_->registers = state.registers;
}

}  // namespace flakerec
