#include "recorder/record/fork/set_up.h"

#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/syscall.h>

#include "recorder/record/chaos/perturbation.h"
#include "recorder/record/intercept/injection.h"
#include "recorder/record/position/interruption.h"
#include "recorder/record/schedule/slicing_scheduler.h"
#include "recorder/x86/abi.h"
#include "recorder/x86/instruction.h"

namespace flakerec {
namespace {

struct SetUpState {
  bool has_ended = false;
};

bool IsSetUpCall(const Task& task, const Call& call) {
  const syscalls::Arguments& arguments = call.arguments;
  switch (call.number) {
    case SYS_brk:
    case SYS_munmap:
    case SYS_mprotect:
    case SYS_set_tid_address:
    case SYS_set_robust_list:
    case SYS_rseq:
    case SYS_rt_sigaction:
    case SYS_rt_sigprocmask:
    case SYS_getrlimit:
    case SYS_getcwd:
    case SYS_uname:
    case SYS_getuid:
    case SYS_geteuid:
    case SYS_getgid:
    case SYS_getegid:
      return true;
    case SYS_mmap:
      return (arguments[3] & MAP_TYPE) == MAP_PRIVATE;
    case SYS_prlimit64:
      return arguments[0] == 0;
    case SYS_futex:  // pthread_once ends with one.
      return arguments[1] == FUTEX_WAKE_PRIVATE;
    case SYS_getrandom:  // The key with which glibc's malloc finds a double free.
      return arguments[1] == sizeof(uint64_t) && arguments[2] == GRND_NONBLOCK;
    case SYS_fstat:
    case SYS_newfstatat:
      if (static_cast<int>(arguments[0]) == STDOUT_FILENO) return true;
      [[fallthrough]];
    // An earlier run may have changed any file but the libraries.
    case SYS_open:
    case SYS_openat:
    case SYS_read:
    case SYS_pread64:
    case SYS_close:
    case SYS_stat:
    case SYS_access:
    case SYS_readlink:
    case SYS_readlinkat:
      return task.space->loader_code.Contains(call.entry.ip());
    default:
      return arch::SetsThreadPointers(call.number);
  }
}

bool IsAtClockOrRandomInstruction(Task& task) {
  const Address address = task.tracee.registers().ip();
  const effect::PatchCode* patch = task.space->patches.Covering(address);
  const auto instruction = arch::Decode(
      patch != nullptr ? patch->original : task.memory().Read({address, arch::kMaxInstructionSize}),
      address);
  return instruction && instruction->trapped &&
         arch::Describe(*instruction->trapped).reads != arch::TrappedDescription::Reads::kCpu;
}

class SetUpScheduler final : public SlicingScheduler {
 public:
  SetUpScheduler(RecordSession& session, ChaosPolicy& policy)
      : SlicingScheduler(session), layout_(MakeLayout(session, policy)) {
    session.journal.HoldEvents();
    session.options.clock = Clock::kState;
  }

  Choice Pick(Group& group) override { return {slices().Pick(group.waiting, Now())}; }

  bool PutsOffCall(Task& task, const Call& call) override {
    constexpr uint64_t kMostEvents = 20'000;  // They wait in memory.
    if (IsSetUpCall(task, call) && Raw(session_.journal.latest_event()) < kMostEvents) return false;
    End(task);
    return true;
  }

  std::optional<Next> OnCallEntry(Task& task, Call& call) override {
    if (layout_) layout_->OnCallEntry(task, call);
    return std::nullopt;
  }

  std::optional<Next> OnFault(Task& task, const siginfo_t& fault) override {
    if (!IsAtClockOrRandomInstruction(task)) return std::nullopt;
    HideOwnTrap(task, fault.si_signo);
    RecordPosition(session_, task);
    End(task);
    return Action::kYield;
  }

  void ConfigureBuffer(const Task& /*task*/, preload::Settings& settings) const override {
    settings.alone = settings.defers = true;
  }

  // Every call but the loader's must be seen, and one site may make calls of any number.
  bool MayBuffer(uint64_t /*syscall*/) const override { return false; }
  bool is_repeatable() const override { return true; }
  int short_slices() const override { return 0; }

 private:
  bool GivesWayAfter(Task& /*task*/, const EndedCall& /*call*/, bool /*hands_over*/) override {
    return false;
  }

  void End(Task& task) {
    Turns::Suspend(task);
    session_.state<SetUpState>().has_ended = true;
  }

  std::unique_ptr<Perturbation> layout_;
};

}  // namespace

std::unique_ptr<Scheduler> MakeSetUpScheduler(RecordSession& session, ChaosPolicy& policy) {
  return std::make_unique<SetUpScheduler>(session, policy);
}

bool HasEndedSetUp(const RecordSession& session) { return session.state<SetUpState>().has_ended; }

}  // namespace flakerec
