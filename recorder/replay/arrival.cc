#include "recorder/replay/arrival.h"

#include <sys/mman.h>
#include <sys/syscall.h>

#include <algorithm>
#include <utility>

#include "recorder/os/proc.h"
#include "recorder/point/find_point.h"
#include "recorder/replay/divergence.h"
#include "recorder/syscalls/kernel_types.h"
#include "recorder/syscalls/names.h"
#include "recorder/tracee/buffer_state.h"
#include "recorder/x86/instruction.h"

namespace flakerec {
namespace {

enum class Clobbered { kNothing, kBySyscall };

// The flags are left out, as those that an instruction leaves undefined differ between CPUs.
void CompareRegisters(const Registers& recorded, const Registers& replayed, Clobbered clobbered,
                      const std::string& place) {
  for (size_t step = 0; step < kRegisterCount; ++step) {
    // rip first: the other registers say little if it differs.
    const size_t index = (step + static_cast<size_t>(Register::kRip)) % kRegisterCount;
    const auto name = static_cast<Register>(index);
    const bool is_dead =
        clobbered == Clobbered::kBySyscall && (name == Register::kRcx || name == Register::kR11);
    if (name == Register::kFlags || is_dead || recorded[name] == replayed[name]) continue;
    throw Diverged("at " + place + ", " + kRegisterNames[index], recorded[name], replayed[name]);
  }
}

// Replay maps all the room that a stack could grow into. A page that the recording found missing
// there is hidden for as long as the thread runs to that fault.
class MissingPage {
 public:
  MissingPage(ReplayProcess& process, const event::Fault& fault) : process_(process) {
    if (fault.signal != SIGSEGV || fault.code != SEGV_MAPERR ||
        process.memory().Read({fault.address, 1}).empty()) {
      return;
    }
    for (const KernelMapping& mapping : ReadMappings(process.tracee().id())) {
      if (!mapping.range.Contains(fault.address) || kBufferRange.Contains(fault.address)) continue;
      page_ = fault.address.PageStart();
      protection_ = mapping.protection;
      process_.Call(SYS_mprotect, {page_.value(), kPageSize, PROT_NONE});
    }
  }

  void Restore() {
    if (!page_.is_null()) process_.Call(SYS_mprotect, {page_.value(), kPageSize, protection_});
  }

 private:
  ReplayProcess& process_;
  Address page_;
  uint32_t protection_ = 0;
};

// "libfoo.so+0x4f10"
std::string DescribeCode(ReplayProcess& process, Address address) {
  constexpr std::string_view kPrefix = "/memfd:";
  for (const KernelMapping& mapping : ReadMappings(process.tracee().id())) {
    if (!mapping.range.Contains(address) || !mapping.name.starts_with(kPrefix)) continue;
    return mapping.name.substr(kPrefix.size(), mapping.name.rfind(" (deleted)") - kPrefix.size()) +
           "+" + Hex(mapping.file_offset + (address - mapping.range.start));
  }
  return "generated code at " + Hex(address);
}

// For an instruction that has raised SIGILL here, and did not when it was recorded.
void RefuseMissingExtension(ReplayProcess& process, Address address) {
  const auto extension =
      x86::ExtensionOf(process.memory().Read({address, x86::kMaxInstructionSize}));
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

Arrival::Arrival(ReplayThread& thread, uint64_t run_milliseconds, const OutputHandler& on_output)
    : thread_(thread),
      process_(*thread.process),
      on_output_(on_output),
      records_(std::exchange(thread.buffered_calls, {})),
      calls_(ParseBufferedCalls(records_)) {
  constexpr uint64_t kLongest = uint64_t{1} << 32;
  process_.AllowRunning(static_cast<int64_t>(std::min(run_milliseconds, kLongest)) * kMillisecond);
  process_.tracee().set_registers(thread.registers);
}

void Arrival::LoadBuffer(bool pause_after_last_call) {
  if (records_.size() > preload::kRecordsCapacity) {
    throw UnusableTrace("the trace is damaged: it has more buffered syscalls than fit the buffer");
  }
  preload::Settings settings{};
  settings.mode = preload::Mode::kReplay;
  settings.pause_after_last_call = pause_after_last_call;
  settings.replay_size = records_.size();
  if (records_.empty() && !process_.buffer_in_use) return;
  process_.buffer_in_use = !records_.empty();
  process_.memory().Store(kSettingsAddress, settings);
  process_.memory().Store(kProgressAddress, preload::Progress{});
  process_.memory().Write(kRecordsAddress, records_);
}

size_t Arrival::FinishBuffer() {
  if (calls_.empty()) return 0;
  const uint64_t cursor = process_.memory().Load<preload::Progress>(kProgressAddress).cursor;
  for (; printed_calls_ < calls_.size() && calls_[printed_calls_].offset < cursor;
       ++printed_calls_) {
    // The buffer has compared these bytes with the program's memory.
    for (const BufferedChunk& chunk : calls_[printed_calls_].chunks) {
      if (const auto stream = chunk.stream()) on_output_(*stream, chunk.bytes);
    }
  }
  return printed_calls_;
}

void Arrival::RequireBufferUsed(const std::string& place) {
  const size_t made = FinishBuffer();
  if (made == calls_.size()) return;
  throw Diverged("the thread reached " + place + " after " + std::to_string(made) + " of the " +
                 std::to_string(calls_.size()) + " recorded buffered calls; the next was " +
                 SyscallName(calls_[made].number));
}

Registers Arrival::SyscallRegisters() {
  Registers registers = process_.tracee().registers();
  const Address instruction = registers.ip() - kernel::kSyscallInstructionSize;
  registers.set_ip(process_.patches().ProgramAddress(instruction).value_or(instruction));
  registers[Register::kRax] = process_.tracee().syscall_number();
  return registers;
}

void Arrival::FailAt(const Stop& stop, const std::string& goal) {
  const size_t made = FinishBuffer();
  const Address ip = process_.tracee().registers().ip();
  if (stop.kind() == Stop::Kind::kSyscall) {
    const Registers registers = SyscallRegisters();
    throw Diverged("the thread called " + SyscallName(registers[Register::kRax]) + " at " +
                   Hex(registers.ip()) + ", but the recording has " + goal);
  }
  if (stop.signal() == SIGILL) RefuseMissingExtension(process_, ip);
  if (stop.signal() == SIGTRAP && kBufferCodeRange.Contains(ip) && made < calls_.size()) {
    const auto saved = process_.memory().Load<preload::SavedState>(kSavedStateAddress);
    const std::string call = "buffered call " + std::to_string(made + 1) + " of " +
                             std::to_string(calls_.size()) + ", " + SyscallName(saved.registers[0]);
    if (saved.pause == preload::Pause::kOtherOutput) {
      for (const BufferedChunk& chunk : calls_[made].chunks) {
        if (chunk.kind == preload::ChunkKind::kWritten) continue;
        ComparePrinted(process_.memory(), chunk.address, chunk.bytes,
                       call + ", printed other bytes than when recorded: ");
      }
    }
    if (calls_[made].number != saved.registers[0]) {
      throw Diverged(call + ", was " + SyscallName(calls_[made].number) + " when recorded");
    }
    // The trace has only a hash of these.
    const Registers registers =
        ProgramRegisters({saved.registers, 0, 0, {}}, {}, process_.patches());
    std::string arguments;
    for (size_t index = 0; index < kSyscallArgumentRegisters.size(); ++index) {
      arguments += (index == 0 ? "" : ", ") + Hex(registers.argument(index));
    }
    throw Diverged(call + ", has other arguments or another caller than when recorded: now (" +
                   arguments + ") at " + Hex(registers.ip()));
  }
  throw Diverged("the thread raised " + SignalName(stop.signal()) + " at " + Hex(ip) +
                 ", but the recording has " + goal);
}

Stop Arrival::Run(const std::string& goal) {
  const auto stop = process_.Run(ResumeMode::kSkippingSyscalls);
  if (stop) return *stop;
  FinishBuffer();
  throw Diverged("the thread runs on and on, at " + Hex(process_.tracee().registers().ip()) +
                 ", but the recording has " + goal);
}

void Arrival::RunToSyscall(const Registers& recorded) {
  const std::string goal = SyscallName(recorded[Register::kRax]) + " at " + Hex(recorded.ip());
  LoadBuffer(false);
  const Stop stop = Run(goal);
  if (stop.kind() != Stop::Kind::kSyscall ||
      process_.tracee().syscall_number() != recorded[Register::kRax]) {
    FailAt(stop, goal);
  }
  RequireBufferUsed(goal);
  CompareRegisters(recorded, SyscallRegisters(), Clobbered::kBySyscall, goal);
  thread_.registers = recorded;
}

void Arrival::At(const event::SyscallEntry& entry) { RunToSyscall(entry.registers); }

void Arrival::At(const point::BeforeSyscall& point) { RunToSyscall(point.registers); }

void Arrival::At(const event::Instruction& instruction) {
  const Address address = instruction.registers.ip();
  const std::string goal = "a trapped instruction at " + Hex(address);
  // The recording machine faulted on cpuid in generated code, which this one may not be able to.
  const bool needs_breakpoint = instruction.instruction == TrappedInstruction::kCpuid &&
                                process_.patches().Covering(address) == nullptr;
  LoadBuffer(false);
  if (needs_breakpoint) process_.tracee().SetHardwareBreakpoint(address);
  const Stop stop = Run(goal);
  if (needs_breakpoint) process_.tracee().SetHardwareBreakpoint(std::nullopt);
  const Registers registers = process_.tracee().registers();
  if (stop.kind() != Stop::Kind::kSignal || registers.ip() != address) FailAt(stop, goal);
  const effect::PatchCode* patch = process_.patches().Covering(address);
  const auto found =
      x86::Decode(patch != nullptr ? patch->original
                                   : process_.memory().Read({address, x86::kMaxInstructionSize}),
                  address);
  if (!found || found->trapped != instruction.instruction) {
    throw Diverged("the instruction at " + Hex(address) + " is not the one that was recorded");
  }
  RequireBufferUsed(goal);
  CompareRegisters(instruction.registers, registers, Clobbered::kNothing, goal);
  thread_.registers = instruction.registers;
}

void Arrival::At(const event::Fault& fault) {
  const std::string goal = SignalName(fault.signal) + " at " + Hex(fault.registers.ip());
  MissingPage missing(process_, fault);
  LoadBuffer(false);
  const Stop stop = Run(goal);
  if (stop.kind() != Stop::Kind::kSignal || stop.signal() != fault.signal) FailAt(stop, goal);
  RequireBufferUsed(goal);
  CompareRegisters(fault.registers, process_.tracee().registers(), Clobbered::kNothing, goal);
  const siginfo_t info = process_.tracee().ReadSignalInfo();
  // A page that is missing there may be merely protected here, and the other way round.
  if (info.si_code != fault.code && fault.signal != SIGSEGV)
    throw Diverged("the code of " + goal, fault.code, info.si_code);
  const auto address = reinterpret_cast<uint64_t>(info.si_addr);
  if (Address(address) != fault.address) {
    throw Diverged("the address of " + goal, fault.address.value(), address);
  }
  missing.Restore();
  thread_.registers = fault.registers;
}

void Arrival::At(const point::AfterBufferedCall& /*point*/) {
  if (calls_.empty()) throw UnusableTrace("the trace is damaged: a buffered syscall is missing");
  const std::string goal = "a stop after the buffered " + SyscallName(calls_.back().number);
  LoadBuffer(true);
  const Stop stop = Run(goal);
  const Registers registers = process_.tracee().registers();
  if (stop.kind() != Stop::Kind::kSignal || !kBufferCodeRange.Contains(registers.ip()) ||
      FinishBuffer() != calls_.size()) {
    FailAt(stop, goal);
  }
  thread_.registers =
      ProgramRegisters(process_.memory().Load<preload::SavedState>(kSavedStateAddress), registers,
                       process_.patches());
}

void Arrival::At(const point::State& state) {
  std::string goal = "an interruption at " + Hex(state.registers.ip());
  LoadBuffer(false);
  if (!state.endless) process_.hashes().Apply(state.memory);
  const SearchResult result = FindPoint(process_, state, process_.hashes(), records_.size());
  if (result.outcome != SearchResult::Outcome::kFound) {
    goal += result.nearest_miss.empty() ? ", which it never reached"
                                        : "; when it last stopped there, " + result.nearest_miss;
    if (result.outcome == SearchResult::Outcome::kOtherStop) FailAt(result.stop, goal);
    FinishBuffer();
    throw Diverged("the thread runs on and on, but the recording has " + goal);
  }
  FinishBuffer();
  // The x87 unit may have noted an address in the search's stub.
  process_.tracee().WriteVectorRegisters(state.vector_registers);
  thread_.registers = state.registers;
}

}  // namespace flakerec
