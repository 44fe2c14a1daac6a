#include "recorder/explain/seeds.h"

#include <sys/syscall.h>

#include <algorithm>
#include <csignal>
#include <map>

#include "recorder/x86/abi.h"

namespace flakerec::explain {
namespace {

using cause::Seed;
using history::History;
using history::Step;
using history::StepIndex;

// The thread's last step up to `at` in which it did something itself.
StepIndex LastAction(const History& history, StepIndex at, ThreadId thread) {
  const auto is_action = [&](const Step& step) {
    return history.threads[step.thread].id == thread &&
           (step.kind == Step::Kind::kOperation || step.kind == Step::Kind::kSyscall);
  };
  while (at > 0 && !is_action(history.steps[at])) --at;
  return at;
}

// The test's own thread, or the one that it is joining, matters most. Idle workers wait as well.
std::vector<Seed> SeedsOfHang(const History& history, ThreadId first, ReplayInspector& inspector) {
  constexpr cause::Distance kOfBystander = 5;
  std::map<ThreadId, StepIndex> waits;
  for (StepIndex at = 0; at < history.end_of_replay; ++at) {
    const Step::Kind kind = history.steps[at].kind;
    if (kind == Step::Kind::kOperation || kind == Step::Kind::kSyscall)
      waits[history.ThreadAt(at)] = at;
  }
  std::erase_if(waits, [&](const auto& wait) { return !inspector.HasThread(wait.first); });
  const auto joined_by = [&](StepIndex at) {
    return std::ranges::find_if(waits, [&](const auto& other) {
      const Step& step = history.steps[at];
      return other.second != at && step.kind == Step::Kind::kSyscall &&
             history.syscalls[step.index].number == SYS_futex &&
             Address(history.syscalls[step.index].arguments[0]) -
                     history.threads[history.steps[other.second].thread].thread_pointer <
                 arch::kThreadDescriptorSize;
    });
  };
  std::vector<Seed> seeds;
  for (auto wait = waits.find(first); wait != waits.end();) {
    const StepIndex at = waits.extract(wait).mapped();
    wait = joined_by(at);
    if (wait == waits.end()) seeds.push_back({Seed::Kind::kArrival, at, 0});
  }
  for (const auto& [thread, at] : waits) seeds.push_back({Seed::Kind::kArrival, at, kOfBystander});
  return seeds;
}

bool IsCrash(uint32_t signal) {
  return signal == SIGSEGV || signal == SIGBUS || signal == SIGFPE || signal == SIGILL ||
         signal == SIGABRT;
}

}  // namespace

std::vector<Seed> FindSeeds(const History& history, const Failure& failure,
                            ReplayInspector& inspector) {
  using enum Step::Kind;
  const std::optional<StepIndex> end = history.StepAt(failure.place);
  if (!end) return {};
  const ThreadId id = failure.place.thread.value_or(inspector.now().thread());
  if (failure.is_hang) return SeedsOfHang(history, id, inspector);

  StepIndex at = LastAction(history, *end, id);
  for (StepIndex store = at; failure.place.last_store.size != 0 && store-- > 0;) {
    if (!history.Stores(store) || !history.steps[store].range().Overlaps(failure.place.last_store))
      continue;
    at = store;
    return {{Seed::Kind::kArrival, at}};
  }
  const history::ThreadIndex thread = history.steps[at].thread;
  // A handler that reports a crash is not what has crashed.
  if (const auto signal = history.Latest(at, thread, kSignal);
      signal && IsCrash(history.steps[*signal].index) &&
      history.Latest(at, thread, kSignalReturn) < signal) {
    at = LastAction(history, *signal, id);
  }
  const bool terminates =
      std::ranges::any_of(inspector.FramesAt(history.CodeOfFrames(at)), [](const Frame& frame) {
        return frame.function == "__cxa_throw" || frame.function == "__cxa_rethrow" ||
               frame.function == "std::rethrow_exception" || frame.function.starts_with("_Unwind_");
      });
  if (const auto thrown = history.Latest(at, thread, kThrow);
      thrown && (terminates || failure.is_exception))
    return {{Seed::Kind::kArrival, *thrown}};

  const Step& step = history.steps[at];
  constexpr cause::Distance kOfWayToFault = 4;
  if (step.kind == kOperation)
    return {{Seed::Kind::kFault, at}, {Seed::Kind::kArrival, at, kOfWayToFault}};
  const bool exits = step.kind == kSyscall && history.syscalls[step.index].number == SYS_exit_group;
  return {{exits ? Seed::Kind::kArgument : Seed::Kind::kArrival, at}};
}

}  // namespace flakerec::explain
