#include "recorder/record/fork/forking.h"

#include <fcntl.h>
#include <linux/futex.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstring>

#include "recorder/os/folders.h"
#include "recorder/os/proc.h"
#include "recorder/os/touched_pages.h"
#include "recorder/probe/system_libraries.h"
#include "recorder/record/intercept/dispatch.h"
#include "recorder/record/intercept/injection.h"
#include "recorder/record/lifecycle/launch.h"
#include "recorder/record/patch/site_patches.h"
#include "recorder/record/syscalls/exit_futexes.h"
#include "recorder/tracee/glibc_locks.h"
#include "recorder/tracee/remote_syscalls.h"
#include "recorder/tracee/transfer.h"
#include "recorder/x86/code_patterns.h"

namespace flakerec {
namespace {

// What a fork does not inherit.
struct ForkFacts {
  uint64_t robust_list = 0;
  size_t robust_list_size = 0;
  bool has_yama = false;  // Only a process's ancestors may trace it, unless it names another.
};

// glibc has the kernel clear the word in which it keeps the thread's id.
Address IdWordOf(const Task& task) { return task.state<ExitFutexAddresses>().cleared_word; }

// The forks would share its position. The loader closes its own, and only those close on exec.
bool HasOpenedFile(const Task& task) {
  return std::ranges::any_of(ListFolder(ProcPath(task.id(), "fd")), [&](const std::string& name) {
    const auto state = ReadDescriptorState(task.id(), std::stoi(name));
    return !state || (state->flags & O_CLOEXEC) != 0;
  });
}

// Whether the word at `owner`, which holds the thread's id, is that of a held lock of glibc's that
// checks its owner: a mutex of any kind but the default, or a lock that is held for writing.
bool IsOwnerOfLock(const Memory& memory, Address owner) {
  constexpr uint32_t kWriteLocked = 3;
  // Recursive, error-checking, robust, or with priorities.
  constexpr uint32_t kKindsThatCheck = 0x73;
  const auto [mutex, kind] = memory.Load<glibc::MutexWithKind>(owner - glibc::kMutexOwnerOffset);
  return ((mutex.lock == 1 || static_cast<ThreadId>(mutex.lock) == mutex.owner) &&
          mutex.users == 1 && (kind & kKindsThatCheck) != 0) ||
         memory.Load<uint32_t>(owner - glibc::kRwlockWriterOffset) == kWriteLocked;
}

bool HoldsLock(const Task& task) {
  constexpr uint64_t kPart = 1 << 20;
  const ThreadId id = task.id();
  std::vector<KernelMapping> mappings = ReadMappings(id);
  std::erase_if(mappings,
                [](const KernelMapping& each) { return (each.protection & PROT_WRITE) == 0; });
  for (const AddressRange& range : TouchedPages(id, mappings)) {
    for (Address start = range.start; start < range.end(); start += kPart) {
      const Bytes bytes = task.memory().ReadBulk(id, {start, std::min(kPart, range.end() - start)});
      for (size_t offset = 0; offset + sizeof id <= bytes.size(); offset += sizeof id) {
        if (std::memcmp(&bytes[offset], &id, sizeof id) == 0 && start + offset != IdWordOf(task) &&
            IsOwnerOfLock(task.memory(), start + offset))
          return true;
      }
    }
  }
  return false;
}

// The calls with which threads start and end. Every run would trace each twice, and then patch it.
void PatchCallsOfThreads(RecordSession& session, Task& task) {
  constexpr std::array<uint32_t, 7> kCalls = {SYS_mmap,           SYS_munmap, SYS_mprotect,
                                              SYS_madvise,        SYS_brk,    SYS_rt_sigprocmask,
                                              SYS_set_robust_list};
  EventBuilder event(session.journal, task, event::Change());
  CodeEditor editor(task, event);
  for (const KernelMapping& mapping : ReadMappings(task.id())) {
    if ((mapping.protection & PROT_EXEC) == 0 || !IsCLibrary(mapping.name)) continue;
    const Bytes code = task.memory().ReadBulk(task.id(), mapping.range);
    for (const uint64_t offset : arch::FindFixedCalls(code, kCalls))
      PatchSyscallSite(editor, mapping.range.start + offset);
  }
  editor.Finish();
  event.Commit();
}

}  // namespace

bool PrepareToFork(RecordSession& session, Task& task) {
  session.shared_core.Release();
  auto& facts = session.state<ForkFacts>();
  // A filter would outlast the tracer, and fail every call in between.
  if (!session.uses_dispatch || !session.journal.active() ||
      task.memory().Load<ThreadId>(IdWordOf(task)) != task.id() || HasOpenedFile(task) ||
      HoldsLock(task) ||
      syscall(SYS_get_robust_list, Raw(task.id()), &facts.robust_list, &facts.robust_list_size) !=
          0)
    return false;
  facts.has_yama =
      !ReadSmallFile("/proc/sys/kernel/yama/ptrace_scope").value_or("0").starts_with('0');
  if (MayPatchCalls(session, task)) PatchCallsOfThreads(session, task);
  // Out of reach of a run that signals its group.
  return Inject(task, SYS_setpgid, {0, 0}) == 0;
}

ThreadId ForkTask(RecordSession& session, Task& task) {
  const int64_t result = Inject(
      task, SYS_clone,
      {CLONE_PARENT | CLONE_CHILD_SETTID | CLONE_CHILD_CLEARTID, 0, 0, IdWordOf(task).value()});
  if (syscalls::IsError(result))
    throw std::system_error(static_cast<int>(-result), std::generic_category(),
                            "cannot fork the test");
  Tracee copy(ThreadId{static_cast<int32_t>(result)}, session.stops);
  copy.Wait();
  setpgid(Raw(copy.id()), getpgrp());
  if (session.state<ForkFacts>().has_yama) {
    RemoteSyscalls(copy).Call(kInjectionInstruction, SYS_prctl,
                              {PR_SET_PTRACER, static_cast<uint64_t>(getpid())});
  }
  ReleaseForTransfer(copy, kInjectionInstruction);
  return copy.id();
}

void AdoptFork(RecordSession& session, Task& task, ThreadId copy) {
  const arch::KernelRegisters registers = task.tracee.kernel_registers();
  session.Rename(task, copy);
  task.process->id = copy;
  task.recorded_as = copy;
  SeizeTransferred(task.tracee, kPtraceOptions);
  task.tracee.set_kernel_registers(registers);
  task.tracee.WriteSignalMask(task.blocked_signals);
  task.space->memory = Memory(copy);
  NoteDispatchCleared(task);
  session.shared_core.Share(std::array{copy});
  const auto& facts = session.state<ForkFacts>();
  Inject(task, SYS_set_robust_list, {facts.robust_list, facts.robust_list_size});
  session.journal.ReleaseEventsAs(copy);
  EventBuilder event(session.journal, task, event::Change());
  event.AddMemory({IdWordOf(task), sizeof copy});
  event.Commit();
  session.turns.Unsuspend(task);
}

}  // namespace flakerec
