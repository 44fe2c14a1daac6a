#include "recorder/record/exec.h"

#include <asm/prctl.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include <algorithm>
#include <array>
#include <stdexcept>
#include <string>
#include <system_error>

#include "preload/image.h"
#include "recorder/os/hex.h"
#include "recorder/os/privileges.h"
#include "recorder/os/proc.h"
#include "recorder/os/touched_pages.h"
#include "recorder/record/descriptors.h"
#include "recorder/record/detach.h"
#include "recorder/record/exit.h"
#include "recorder/record/mapped_code.h"
#include "recorder/record/memory.h"
#include "recorder/record/running.h"
#include "recorder/record/syscalls.h"
#include "recorder/record/vdso.h"
#include "recorder/tracee/remote_syscalls.h"

namespace flakerec {
namespace {

constexpr uint64_t k64BitCodeSegment = 0x33;
// A program may raise its stack limit as it runs, so the limit of now is no bound.
constexpr uint64_t kStackRoomLimit = uint64_t{4} << 30;

void MapBuffer(Tree& tree, Task& task) {
  AddressSpace& space = *task.space;
  RemoteSyscalls remote(task.tracee);
  auto map = [&](Address instruction, AddressRange range, uint64_t protection) {
    const int64_t result = remote.Call(
        instruction, SYS_mmap,
        {range.start.value(), range.size, protection,
         MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE | MAP_NORESERVE, ~uint64_t{0}, 0});
    return Address(result) == range.start;
  };
  // There is no `syscall` instruction of ours yet, so borrow the program's first two bytes.
  const Address start = task.tracee.registers().ip();
  const auto borrowed = space.memory.Load<uint16_t>(start);
  space.memory.Write(start, std::array<uint8_t, 2>{0x0f, 0x05});
  const bool has_code = map(start, kBufferCodeRange, PROT_READ | PROT_EXEC);
  space.memory.Store(start, borrowed);
  if (has_code) space.memory.Write(kBufferCodeRange.start, {preload::kImage, preload::kImageSize});
  if (!has_code || !map(kInjectionInstruction, kBufferDataRange, PROT_READ | PROT_WRITE)) {
    throw std::runtime_error("the recorder's memory cannot be mapped at " +
                             Hex(kBufferRange.start));
  }
  // Scanning finds the cpuid instructions in files. Faulting finds those in generated code too.
  if (tree.has_cpuid_faulting && task.traps_instructions)
    remote.Call(kInjectionInstruction, SYS_arch_prctl, {ARCH_SET_CPUID, 0});
  space.has_buffer = true;
  space.scratch.AddArea(
      AddressRange::Between(Address(preload::kScratchAddress), Address(preload::kEndAddress)));
}

void RecordBuffer(Entry& entry) {
  entry.Add(effect::Map{kBufferCodeRange, PROT_READ | PROT_EXEC, false, std::nullopt, 0});
  entry.Add(effect::Map{kBufferDataRange, PROT_READ | PROT_WRITE, false, std::nullopt, 0});
  entry.Add(effect::WriteMemory{kBufferCodeRange.start,
                                Bytes(preload::kImage, preload::kImage + preload::kImageSize)});
}

void RecordMappings(Tree& tree, Task& task, std::vector<KernelMapping> mappings,
                    const std::string& program, Entry& entry) {
  AddressSpace& space = *task.space;
  const Registers registers = task.tracee.registers();
  for (const KernelMapping& mapping : mappings) {
    effect::Map map{mapping.range, mapping.protection, false, std::nullopt, mapping.file_offset};
    if (mapping.inode != 0) {
      const bool is_program = mapping.name == program;
      if (mapping.range.Contains(registers.ip()) &&
          (!is_program || program.find("/ld-linux") != std::string::npos)) {
        space.loader_code = mapping.range;
      }
      RecordFileMapping(tree, task, map, is_program ? ProcPath(task.id(), "exe") : mapping.name,
                        entry);
      if (is_program) space.program = space.files.At(mapping.range.start)->file;
    } else if (mapping.name == "[vdso]") {
      space.vdso = mapping.range;
      if (!tree.lets_all_go) space.vdso_returns = DivertVdso(space.memory, mapping.range);
      entry.Add(map);
      entry.AddMemory(mapping.range);
    } else if (mapping.range.Contains(registers.sp())) {
      map.range = space.stack_room = RoomForStack(mapping.range, mappings, kStackRoomLimit);
      entry.Add(map);
    } else if (!mapping.name.starts_with("[v")) {  // The vDSO's data, and vsyscall.
      entry.Add(map);
    }
  }

  // The kernel has written the stack, and cleared the end of each file's data.
  std::erase_if(mappings, [](const KernelMapping& mapping) {
    return (mapping.protection & PROT_WRITE) == 0;
  });
  for (const AddressRange& range : TouchedPages(task.id(), mappings)) entry.AddMemory(range);
}

void RecordImage(Tree& tree, Task& task, ThreadId former_id) {
  const std::string program = ReadLink(ProcPath(task.id(), "exe"));
  if (task.tracee.kernel_registers().cs != k64BitCodeSegment) {
    throw std::runtime_error(program + " is a 32-bit program, which cannot be recorded");
  }
  if (RaisesPrivileges(ProcPath(task.id(), "exe"))) {
    tree.journal.Warn(program +
                      " is a setuid program, or has capabilities; under the recorder it gains them "
                      "only for root");
    tree.journal.MarkIncomplete();
  }
  task.space = std::make_shared<AddressSpace>(task.id());
  const std::vector<KernelMapping> mappings = ReadMappings(task.id());
  MapBuffer(tree, task);

  task.recorded_as = task.id();
  Entry entry(tree.journal, task, event::Exec{program, former_id});
  RecordBuffer(entry);
  RecordMappings(tree, task, mappings, program, entry);
  for (const KernelMapping& mapping : mappings) {
    if ((mapping.protection & PROT_EXEC) != 0) PatchMappedCode(tree, task, mapping.range, entry);
  }
  entry.Add(effect::SetRegisters{task.tracee.registers()});
  entry.Add(effect::SetVectorRegisters{task.tracee.ReadVectorRegisters()});
  entry.Commit();
}

void ForgetOldProgram(Tree& tree, Task& task) {
  if (task.call) RecordLastWords(tree, task, task.call->last_words);
  DropCall(tree, task);
  task.space.reset();
  task.has_dispatch = false;
  task.unrecorded_patches = {};
  task.rseq.reset();
  task.cleared_at_exit = task.robust_list = Address();
  task.process->signals_threads = false;
  task.process->is_dumpable = true;
  task.process->status_descriptor.reset();
  task.process->actions = std::make_shared<SignalActions>(*task.process->actions);
  task.process->actions->ResetHandlers();
  if (!tree.journal.started()) {
    *task.process->actions = SignalActions::Inherited(task.id());
    AdoptStandardStreams(tree, task);
    tree.journal.Start();
  }
  task.blocked_signals = task.tracee.ReadSignalMask();
  DropClosedOutputs(task);
  tree.turns.Leave(task);
  tree.turns.Join(task, nullptr);
}

}  // namespace

void EnterExec(Tree& tree, Task& task, const Call& call) {
  if (!tree.uses_dispatch || !TracingWithholdsPrivileges()) return;
  const bool has_folder = call.number == SYS_execveat;
  const std::string path = task.memory().ReadString(Address(call.arguments[has_folder ? 1 : 0]));
  const int folder = has_folder ? static_cast<int>(call.arguments[0]) : AT_FDCWD;
  if (RaisesPrivileges(PathForRecorder(task, folder, path)))
    RequestDetach(tree, task, task, "the test has started the setuid program " + path);
}

ThreadId FindExecCaller(Tree& tree, const Stop& stop) {
  // The kernel's answer would be about the exit, if the thread has been killed since.
  auto is_caller = [&](const Task& task) {
    return task.process->id == stop.thread && task.phase == Task::Phase::kInCall &&
           (task.call->number == SYS_execve || task.call->number == SYS_execveat);
  };
  if (is_caller(*tree.tasks.at(stop.thread))) return stop.thread;
  for (const auto& [id, task] : tree.tasks) {
    if (is_caller(*task)) return id;
  }
  const ThreadId told{static_cast<int32_t>(Tracee(stop.thread, tree.stops).ReadEventMessage())};
  Tracee(stop.thread, tree.stops).RequireAlive();
  return told;
}

Task& TakeOverProcess(Tree& tree, const Stop& stop, ThreadId former_id) {
  if (former_id == stop.thread) return *tree.tasks.at(stop.thread);
  // The old leader's death is never reported.
  HandleDeath(tree, *tree.tasks.at(stop.thread), 0);
  ++tree.process_count;
  auto node = tree.tasks.extract(former_id);
  Task& task = *node.mapped();
  tree.turns.Leave(task);
  task.tracee.set_id(stop.thread);
  tree.turns.Join(task, nullptr);
  node.key() = stop.thread;
  tree.tasks.insert(std::move(node));
  return task;
}

void HandleExec(Tree& tree, Task& task, ThreadId former_id) {
  ForgetOldProgram(tree, task);
  task.tracee.RequireAlive();
  // Another process could look at the affinity, or set it.
  if (tree.process_count == 1) tree.shared_core.Share(std::array{task.id()});
  task.tracee.Resume(ResumeMode::kUntilSyscall);
  task.tracee.Wait();
  try {
    RecordImage(tree, task, former_id);
  } catch (const std::runtime_error& error) {
    tree.journal.Abandon(error.what());
    if (task.space && !task.space->has_buffer) task.space.reset();
  }
  if (task.space) return Yield(tree, task);
  tree.shared_core.Release();
  task.phase = Task::Phase::kRunning;
  task.tracee.Resume(ResumeMode::kRun);
}

}  // namespace flakerec
