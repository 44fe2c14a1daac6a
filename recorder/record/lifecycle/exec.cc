#include "recorder/record/lifecycle/exec.h"

#include <sys/mman.h>
#include <sys/syscall.h>

#include <array>
#include <memory>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "preload/image.h"
#include "preload/thread_table.h"
#include "recorder/os/hex.h"
#include "recorder/os/privileges.h"
#include "recorder/os/proc.h"
#include "recorder/os/touched_pages.h"
#include "recorder/record/intercept/dispatch.h"
#include "recorder/record/lifecycle/exit.h"
#include "recorder/record/memory/mappings.h"
#include "recorder/record/patch/mapped_code.h"
#include "recorder/record/patch/vdso.h"
#include "recorder/record/position/rseq.h"
#include "recorder/record/signals/delivery.h"
#include "recorder/record/syscalls/descriptors.h"
#include "recorder/record/syscalls/exit_futexes.h"
#include "recorder/record/syscalls/traced_call.h"
#include "recorder/tracee/remote_syscalls.h"
#include "recorder/x86/abi.h"
#include "recorder/x86/instruction_traps.h"

namespace flakerec {
namespace {

// A program may raise its stack limit as it runs, so the limit of now is no bound.
constexpr uint64_t kStackRoomLimit = uint64_t{4} << 30;

void MapBuffer(Task& task) {
  AddressSpace& space = *task.space;
  RemoteSyscalls remote(task.tracee);
  auto map = [&](Address instruction, AddressRange range, uint64_t protection) {
    const int64_t result = remote.Call(
        instruction, SYS_mmap,
        {range.start.value(), range.size, protection,
         MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE | MAP_NORESERVE, ~uint64_t{0}, 0});
    return Address(result) == range.start;
  };
  // There is no syscall instruction of ours yet, so borrow the program's first bytes.
  const Address start = task.tracee.registers().ip();
  const Bytes borrowed = space.memory.Read({start, arch::kSyscallInstructionSize});
  space.memory.Write(start, arch::kSyscallInstruction);
  const bool has_code = map(start, kBufferCodeRange, PROT_READ | PROT_EXEC);
  space.memory.Write(start, borrowed);
  if (has_code) space.memory.Write(kBufferCodeRange.start, {preload::kImage, preload::kImageSize});
  if (!has_code || !map(kInjectionInstruction, kBufferDataRange, PROT_READ | PROT_WRITE)) {
    throw std::runtime_error("the recorder's memory cannot be mapped at " +
                             Hex(kBufferRange.start));
  }
  if (const auto call = arch::CallToTrapAfterExec(); call && task.traps_instructions)
    remote.Call(kInjectionInstruction, call->number, call->arguments);
  space.has_buffer = true;
  space.scratch.AddArea(
      AddressRange::Between(Address(preload::kThreadTableEnd), Address(preload::kEndAddress)));
}

void RecordBuffer(EventBuilder& event) {
  event.Add(effect::Map{kBufferCodeRange, PROT_READ | PROT_EXEC, false, std::nullopt, 0});
  event.Add(effect::Map{kBufferDataRange, PROT_READ | PROT_WRITE, false, std::nullopt, 0});
  event.Add(effect::WriteMemory{kBufferCodeRange.start,
                                Bytes(preload::kImage, preload::kImage + preload::kImageSize)});
}

void RecordMappings(RecordSession& session, Task& task, std::vector<KernelMapping> mappings,
                    const std::string& program, EventBuilder& event) {
  AddressSpace& space = *task.space;
  const Registers registers = task.tracee.registers();
  for (const KernelMapping& mapping : mappings) {
    effect::Map map{mapping.range, mapping.protection, false, std::nullopt, mapping.file_offset};
    space.has_unscanned_code |= (~mapping.protection & (PROT_WRITE | PROT_EXEC)) == 0;
    if (mapping.inode != 0) {
      const bool is_program = mapping.name == program;
      if (mapping.range.Contains(registers.ip()) &&
          (!is_program || program.find("/ld-linux") != std::string::npos)) {
        space.loader_code = mapping.range;
      }
      RecordFileMapping(session, task, map, is_program ? ProcPath(task.id(), "exe") : mapping.name,
                        event);
      if (is_program) space.program = space.files.At(mapping.range.start)->file;
    } else if (mapping.name == "[vdso]") {
      space.vdso = mapping.range;
      if (!session.lets_all_go) space.vdso_returns = DivertVdso(space.memory, mapping.range);
      event.Add(map);
      event.AddMemory(mapping.range);
    } else if (mapping.range.Contains(registers.sp())) {
      map.range = space.stack_room = RoomForStack(mapping.range, mappings, kStackRoomLimit);
      event.Add(map);
    } else if (!mapping.name.starts_with("[v")) {  // The vDSO's data, and vsyscall.
      event.Add(map);
    }
  }

  // The kernel has written the stack, and cleared the end of each file's data.
  std::erase_if(mappings, [](const KernelMapping& mapping) {
    return (mapping.protection & PROT_WRITE) == 0;
  });
  for (const AddressRange& range : TouchedPages(task.id(), mappings)) event.AddMemory(range);
}

void RecordImage(RecordSession& session, Task& task, ThreadId former_id) {
  const std::string program = ReadLink(ProcPath(task.id(), "exe"));
  if (!arch::IsNativeProgram(task.tracee.kernel_registers())) {
    throw std::runtime_error(program + " is a 32-bit program, which cannot be recorded");
  }
  if (RaisesPrivileges(ProcPath(task.id(), "exe"))) {
    session.journal.Warn(
        program +
        " is a setuid program, or has capabilities; under the recorder it gains them "
        "only for root");
    session.journal.MarkIncomplete();
  }
  task.space = std::make_shared<AddressSpace>(task.id());
  const std::vector<KernelMapping> mappings = ReadMappings(task.id());
  MapBuffer(task);

  task.recorded_as = task.id();
  EventBuilder event(session.journal, task, event::Exec{program, former_id});
  RecordBuffer(event);
  RecordMappings(session, task, mappings, program, event);
  for (const KernelMapping& mapping : mappings) {
    if ((mapping.protection & PROT_EXEC) != 0) PatchMappedCode(session, task, mapping.range, event);
  }
  RecordAllRegisters(task, event);
  event.Commit();
}

void ForgetOldProgram(RecordSession& session, Task& task) {
  RecordExecFutexes(session, task);
  DropCall(session, task);
  task.space.reset();
  NoteDispatchCleared(task);
  ForgetRseq(task);
  task.process->unrecorded_patches = {};
  task.process->signals_threads = false;
  task.process->is_dumpable = true;
  task.process->status_descriptor.reset();
  task.process->actions = std::make_shared<SignalActions>(*task.process->actions);
  task.process->actions->ResetHandlers();
  if (!session.journal.started()) {
    *task.process->actions = SignalActions::Inherited(task.id());
    AdoptStandardStreams(session, task);
    session.journal.Start();
  }
  task.blocked_signals = task.tracee.ReadSignalMask();
  DropClosedOutputs(task);
  session.turns.Join(task, nullptr);
}

}  // namespace

ThreadId FindExecCaller(RecordSession& session, const Stop& stop) {
  // The kernel's answer would be about the exit, if the thread has been killed since.
  auto is_caller = [&](const Task& task) {
    return task.process->id == stop.thread && task.phase() == Phase::kInCall &&
           task.call->is_exec();
  };
  if (is_caller(*session.tasks.at(stop.thread))) return stop.thread;
  for (const auto& [id, task] : session.tasks) {
    if (is_caller(*task)) return id;
  }
  const ThreadId told{static_cast<int32_t>(Tracee(stop.thread, session.stops).ReadEventMessage())};
  Tracee(stop.thread, session.stops).RequireAlive();
  return told;
}

Task& TakeOverProcess(RecordSession& session, const Stop& stop, ThreadId former_id) {
  if (former_id == stop.thread) return *session.tasks.at(stop.thread);
  // The old leader's death is never reported.
  HandleDeath(session, *session.tasks.at(stop.thread), 0);
  ++session.process_count;
  Task& task = *session.tasks.at(former_id);
  session.Rename(task, stop.thread);
  return task;
}

Next HandleExec(RecordSession& session, Task& task, ThreadId former_id) {
  ForgetOldProgram(session, task);
  task.tracee.RequireAlive();
  // Another process could look at the affinity, or set it.
  if (session.process_count == 1) session.shared_core.Share(std::array{task.id()});
  task.tracee.RunToStop(ResumeMode::kUntilSyscall);
  try {
    RecordImage(session, task, former_id);
  } catch (const std::runtime_error& error) {
    session.journal.Abandon(error.what());
    if (task.space && !task.space->has_buffer) task.space.reset();
  }
  if (task.space) return Action::kYield;
  session.shared_core.Release();
  return Action::kRunUnrecorded;
}

}  // namespace flakerec
