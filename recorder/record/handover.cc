#include "recorder/record/handover.h"

#include <asm/prctl.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <utility>

#include "recorder/os/seccomp_filter.h"
#include "recorder/record/exit.h"
#include "recorder/record/probing.h"
#include "recorder/record/running.h"
#include "recorder/record/syscalls.h"

namespace flakerec {
namespace {

constexpr const char* kCause =
    "the test is itself a debugger, and has taken over a process with ptrace";

// Returns the listener's descriptor in the thread's process, or an error.
int64_t InstallNotifyingFilter(Task& task) {
  constexpr uint64_t kWaitKillably = 1 << 5;  // Since Linux 5.19.
  const SeccompFilter filter =
      SeccompFilter::Notifying({kBufferCodeRange.start, preload::kUntracedSize});
  // The far end of the buffer's stack is never reached.
  const Address header(preload::kDataAddress);
  const Address steps = header + sizeof(sock_fprog);
  const std::vector<sock_filter>& program = filter.program();
  task.memory().Write(steps, {reinterpret_cast<const uint8_t*>(program.data()),
                              program.size() * sizeof(sock_filter)});
  task.memory().Store(header, sock_fprog{static_cast<uint16_t>(program.size()),
                                         reinterpret_cast<sock_filter*>(steps.value())});
  const auto install = [&](uint64_t flags) {
    return Inject(
        task, SYS_seccomp,
        {SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_NEW_LISTENER | flags, header.value()});
  };
  const int64_t listener = install(kWaitKillably);
  return listener == -EINVAL ? install(0) : listener;
}

// All that would need the recorder to step in.
void RemoveTraps(Task& task) {
  AddressSpace& space = *task.space;
  space.may_be_patched = false;
  for (const effect::PatchCode& patch : space.patches.All()) {
    // The loader's two jumps trap nowhere, and a thread may be between them.
    if (patch.stub.is_null() && patch.replacement.size() > 1) continue;
    space.memory.Write(patch.address, patch.original);
    space.patches.Add({patch.address, patch.original, patch.original, {}});
  }
  Inject(task, SYS_prctl, {PR_SET_TSC, PR_TSC_ENABLE});
  Inject(task, SYS_arch_prctl, {ARCH_SET_CPUID, 1});
}

Descriptor CopyDescriptor(const Descriptor& process, int64_t number) {
  return Descriptor(static_cast<int>(syscall(SYS_pidfd_getfd, process.get(), number, 0)));
}

}  // namespace

bool CanHandOver() { return !HasSeccompFilter(); }

void RequestHandover(Tree& tree, Task& caller, Task& target) {
  target.handover = Task::Handover::kWanted;
  caller.call.value().awaits_handover = true;
  tree.handovers.push_back({caller.id(), target.id(), Now()});
}

void AbandonCallForHandover(Tree& tree, Task& task) {
  task.tracee.set_registers(task.call.value().entry);
  task.tracee.set_syscall_number(Tracee::kNoSyscall);
  task.tracee.WriteSignalMask(task.blocked_signals);
  DropCall(tree, task);
  Yield(tree, task);
}

bool HandOver(Tree& tree, Task& task) {
  task.handover = Task::Handover::kImpossible;
  Descriptor process(static_cast<int>(syscall(SYS_pidfd_open, Raw(task.process->id), 0)));
  // With a filter whose listener we cannot reach, the thread would be lost. This copy is a trial.
  if (!process.valid() || (!CopyDescriptor(process, -1).valid() && errno != EBADF)) return false;
  const int64_t listener = InstallNotifyingFilter(task);
  if (listener < 0) return false;
  tree.approvers.emplace_back(CopyDescriptor(process, listener));
  Inject(task, SYS_close, {static_cast<uint64_t>(listener)});
  tree.handed_over.push_back(std::move(process));
  LiftProbes(task);
  RemoveTraps(task);

  // The others replay without it, unless it can change their memory or it gives the verdict.
  if (Turns::IsAlone(task) && tree.parents.contains(task.process->id)) {
    tree.journal.Warn(std::string(kCause) + ", whose later steps and output are not in the trace");
    tree.journal.MarkIncomplete();
  } else {
    tree.journal.Abandon(kCause);
  }
  tree.shared_core.Release();
  task.tracee.Resume(ResumeMode::kDetach);
  task.handover = Task::Handover::kDone;
  RecordDeparture(tree, task);
  return true;
}

std::optional<Nanoseconds> ReviewHandovers(Tree& tree) {
  constexpr Nanoseconds kPatience = 5 * kSecond;
  std::erase_if(tree.handovers, [&](const Tree::HandoverRequest& request) {
    Task* target = tree.Find(request.target);
    if (target != nullptr && target->handover == Task::Handover::kWanted) {
      if (Now() - request.since < kPatience) {
        target->tracee.Interrupt();
        return false;
      }
      target->handover = Task::Handover::kImpossible;
    }
    if (target != nullptr && target->handover == Task::Handover::kDone)
      HandleDeath(tree, *target, 0);
    Task* caller = tree.Find(request.caller);
    if (caller != nullptr && caller->call && std::exchange(caller->call->awaits_handover, false)) {
      tree.turns.Want(*caller);
    }
    return true;
  });
  return tree.handovers.empty() ? std::nullopt : std::optional(Now() + kMillisecond);
}

}  // namespace flakerec
