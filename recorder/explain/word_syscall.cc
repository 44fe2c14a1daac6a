#include <linux/futex.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <algorithm>
#include <ctime>

#include "preload/call_record.h"
#include "recorder/explain/call_text.h"
#include "recorder/explain/wording.h"
#include "recorder/os/dates.h"
#include "recorder/report/markup.h"
#include "recorder/syscalls/names.h"
#include "recorder/x86/abi.h"

namespace flakerec::explain {
namespace {

using cause::Clue;
using history::StepIndex;
using history::Syscall;
using Kind = Clue::Kind;

// Nothing for a timestamp, whose unit is the CPU's.
std::optional<Nanoseconds> ReadingOf(const Syscall& call) {
  const auto at = [](uint64_t seconds, uint64_t fraction) {
    return static_cast<Nanoseconds>(seconds * kSecond + fraction);
  };
  if (call.number == SYS_time) return at(call.result.value_or(0), 0);
  if (call.number == SYS_gettimeofday) return at(call.output[0], call.output[1] * kMicrosecond);
  return call.number == SYS_clock_gettime ? std::optional(at(call.output[0], call.output[1]))
                                          : std::nullopt;
}

bool IsWallClock(const Syscall& call) {
  return call.number == SYS_time || call.number == SYS_gettimeofday ||
         (call.number == SYS_clock_gettime &&
          (call.arguments[0] == CLOCK_REALTIME || call.arguments[0] == CLOCK_REALTIME_COARSE));
}

std::string DateText(Nanoseconds reading) {
  return FormatUtcWithMilliseconds(reading, "%a %F %T") + " UTC";
}

class SyscallWriter {
 public:
  SyscallWriter(Wording& wording, const Clue& clue)
      : wording_(wording),
        history_(wording.history()),
        clue_(clue),
        step_(clue.steps.back()),
        call_(CallAt(step_)),
        name_(SyscallName(call_.number)) {}

  std::optional<Finding> Write() {
    switch (clue_.kind) {
      case Kind::kFailedCall:
        return Plain("failed_call", [&] {
          return name_ + Object() + " failed with " + ErrorText(call_.result.value_or(0)) +
                 BySignal();
        });
      case Kind::kShortCall:
        return Plain("short_call", [&] {
          return name_ + Object() + " came up short, with " +
                 std::to_string(call_.result.value_or(0)) + " of " +
                 CountText(call_.arguments[2], "byte") + BySignal();
        });
      case Kind::kClosedDescriptor:
        return ClosedDescriptor();
      case Kind::kTimeout:
        return Timeout();
      case Kind::kClock:
        return Clock();
      case Kind::kRandom:
        return Plain("random", [] { return "the result depends on a random value"; });
      case Kind::kListing:
        return Plain("listing", [&] {
          const std::string folder = Object();
          wording_.GoTo(step_);
          return "the result depends on the listing" + folder +
                 ", whose order differs between file systems and was: " +
                 ListingText(call_, wording_.memory());
        });
      case Kind::kData:
        return Data();
      case Kind::kIdentity:
        return Plain("identity", [&] {
          return call_.number == SYS_sched_getaffinity
                     ? "the result depends on the number of cores"
                     : "the result depends on what " + name_ + " returned";
        });
      default:
        return Plain("child", [&] {
          return "the result depends on how child process " +
                 std::to_string(call_.result.value_or(0)) + " had ended";
        });
    }
  }

 private:
  const Syscall& CallAt(StepIndex step) const {
    return history_.syscalls[history_.steps[step].index];
  }

  Finding Plain(const std::string& kind, const std::function<std::string()>& make_cause) {
    Finding finding{kind, false, "", std::nullopt, {wording_.StackAt(step_, "called " + name_)}};
    finding.cause = make_cause();
    finding.text = finding.cause + ", at " + finding.stacks[0].Place() + ".";
    return finding;
  }

  // " of ...", from the call's own arguments or from those that opened its descriptor.
  std::string Object() {
    wording_.GoTo(step_);
    if (const auto own = ObjectOf(call_, wording_.memory())) return " of " + *own;
    if (!clue_.origin) return "";
    wording_.GoTo(*clue_.origin);
    const Syscall& opening = CallAt(*clue_.origin);
    const bool is_pipe = opening.number == SYS_pipe || opening.number == SYS_pipe2;
    return " of " +
           ObjectOf(opening, wording_.memory())
               .value_or(is_pipe ? "a pipe" : "descriptor " + std::to_string(call_.arguments[0]));
  }

  std::string BySignal() const {
    return clue_.steps.size() > 1
               ? " because " + SignalName(history_.steps[clue_.steps[0]].index) + " came"
               : "";
  }

  Finding Data() {
    Finding finding =
        Plain("data", [&] { return "the result depends on the contents" + Object(); });
    const auto mentions = [&](const char* part) {
      return finding.cause.find(part) != std::string::npos;
    };
    if (mentions("\"/dev/urandom") || mentions("\"/dev/random")) finding.kind = "random";
    if (mentions("\"/sys/devices/system/cpu/")) finding.text += " That is the number of cores.";
    return finding;
  }

  Finding ClosedDescriptor() {
    const std::string descriptor = "descriptor " + std::to_string(call_.arguments[0]);
    Finding finding{"closed_descriptor",
                    false,
                    "",
                    std::nullopt,
                    {wording_.StackAt(clue_.steps[0], "closed it"),
                     wording_.StackAt(step_, "then called " + name_)},
                    descriptor + " is used after it was closed",
                    0,
                    true};
    finding.text =
        finding.cause + ": " + finding.stacks[0].label + " at " + finding.stacks[0].Place() + "; " +
        finding.stacks[1].label + " at " + finding.stacks[1].Place() +
        (call_.result < 0 ? ", which failed with " + ErrorText(call_.result.value_or(0)) + "."
                          : ", when the number was another file's.");
    return finding;
  }

  Finding Clock() {
    const Syscall& first = CallAt(clue_.steps.front());
    const auto [from, to] = std::pair(ReadingOf(first), ReadingOf(call_));
    const bool has_two = clue_.steps.size() > 1 && IsWallClock(first) == IsWallClock(call_);
    Finding finding{"clock", false,  "", std::nullopt, {}, "the result depends on the clock",
                    0,       has_two};
    if (has_two) finding.stacks.push_back(wording_.StackAt(clue_.steps.front(), "read the clock"));
    finding.stacks.push_back(wording_.StackAt(step_, has_two ? "read it again" : "read the clock"));
    finding.guilty = finding.stacks.size() - 1;
    if (has_two && from && to) {
      finding.cause = "the result depends on how long it took";
      finding.text = finding.cause + ": " + DurationText(*to - *from) +
                     " passed between the readings of the clock at " + finding.stacks[0].Place() +
                     " and " + finding.stacks[1].Place() + ".";
      if (IsWallClock(call_))
        finding.text += " They were " + DateText(*from) + " and " + DateText(*to) + ".";
    } else if (to && IsWallClock(call_)) {
      finding.cause = "the result depends on the date or the time of day";
      finding.text = finding.cause + ", which was " + DateText(*to) + " at " +
                     finding.stacks.back().Place() + ".";
    } else {
      finding.text = finding.cause + ", which was read at " + finding.stacks.back().Place() + ".";
    }
    return finding;
  }

  std::optional<Nanoseconds> TimeWaited() const {
    if (call_.number == SYS_poll) return static_cast<int32_t>(call_.arguments[2]) * kMillisecond;
    if (call_.number == SYS_epoll_wait || call_.number == SYS_epoll_pwait)
      return static_cast<int32_t>(call_.arguments[3]) * kMillisecond;
    if (call_.number != SYS_futex) return std::nullopt;
    const auto given = wording_.memory().Load<std::array<uint64_t, 2>>(call_.arguments[3]);
    const auto time = static_cast<Nanoseconds>(given[0] * kSecond + given[1]);
    if ((call_.arguments[1] & FUTEX_CMD_MASK) == FUTEX_WAIT) return time;
    // A deadline, which the thread has worked out from a reading of that clock.
    const bool is_wall = (call_.arguments[1] & FUTEX_CLOCK_REALTIME) != 0;
    std::optional<Nanoseconds> waited;
    for (auto at = history_.Latest(step_ - 1, history_.steps[step_].thread,
                                   history::Step::Kind::kSyscallReturn);
         at && !waited; at = history_.Latest(*at - 1, history_.steps[step_].thread,
                                             history::Step::Kind::kSyscallReturn)) {
      const auto reading = ReadingOf(CallAt(*at));
      if (reading && IsWallClock(CallAt(*at)) == is_wall && *reading <= time)
        waited = time - *reading;
    }
    return waited;
  }

  // The one whose store came too late for the waiter, or else one that was at work.
  std::optional<ThreadId> AwaitedThread() {
    const ThreadId waiter = history_.ThreadAt(step_);
    ReplayInspector& inspector = wording_.context().inspector;
    for (const Clue& other : wording_.analysis().clues) {
      if (other.kind == Kind::kLateStore && history_.ThreadAt(other.steps[0]) == waiter &&
          inspector.HasThread(history_.ThreadAt(other.steps[1])))
        return history_.ThreadAt(other.steps[1]);
    }
    std::vector<ThreadId> others = inspector.now().Threads();
    std::erase(others, waiter);
    const auto rank = [&](ThreadId id) {
      const ReplayThread& thread = inspector.now().Thread(id);
      return std::pair(!thread.in_syscall                                   ? 2
                       : arch::SyscallNumber(thread.registers) != SYS_futex ? 1
                                                                            : 0,
                       id);
    };
    return others.empty() ? std::nullopt : std::optional(std::ranges::max(others, {}, rank));
  }

  Finding Timeout() {
    Finding finding{"timeout", false, "", std::nullopt, {wording_.StackAt(step_, "waited")}};
    wording_.GoTo(step_);
    const auto waited = TimeWaited();
    finding.cause = waited == 0
                        ? name_ + " found nothing ready yet"
                        : "a wait timed out" + (waited ? " after " + DurationText(*waited) : "");
    finding.text = finding.cause + ", at " + finding.stacks[0].Place() + ".";
    const auto other = AwaitedThread();
    if (!other) return finding;
    ReplayInspector& inspector = wording_.context().inspector;
    const ReplayThread& thread = inspector.now().Thread(*other);
    const uint64_t number = arch::SyscallNumber(thread.registers);
    const bool sleeps = number == SYS_nanosleep || number == SYS_clock_nanosleep;
    Stack stack = inspector.StackOf(*other, ThreadText(*other), call_.place.event);
    const bool has_begun = std::ranges::any_of(stack.frames, &Frame::may_be_users);
    stack.label += !has_begun            ? " had not begun its work"
                   : !thread.in_syscall  ? " was still at work"
                   : sleeps              ? " was asleep"
                   : number == SYS_futex ? " was waiting itself"
                                         : " was in " + SyscallName(number);
    finding.text += " By then, " + stack.label + (has_begun ? ", at " + stack.Place() : "") + ".";
    finding.stacks.push_back(std::move(stack));
    return finding;
  }

  Wording& wording_;
  const history::History& history_;
  const Clue& clue_;
  StepIndex step_;
  const Syscall& call_;
  std::string name_;
};

}  // namespace

std::optional<Finding> WordSyscall(Wording& wording, const Clue& clue) {
  if (clue.kind != Kind::kClosedDescriptor && clue.kind < Kind::kFailedCall) return std::nullopt;
  return SyscallWriter(wording, clue).Write();
}

}  // namespace flakerec::explain
