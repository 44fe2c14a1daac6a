#include "recorder/cause/outside_inputs.h"

#include <sys/syscall.h>

#include <cerrno>
#include <map>
#include <set>

#include "preload/call_record.h"
#include "recorder/syscalls/behavior.h"

namespace flakerec::cause {
namespace {

using history::Syscall;
using Kind = Clue::Kind;

bool IsOneOf(const Syscall& call, std::initializer_list<uint64_t> numbers) {
  return std::ranges::count(numbers, call.number) != 0;
}
bool IsClock(const Syscall& call) {
  return IsOneOf(call, {SYS_clock_gettime, SYS_gettimeofday, SYS_time, preload::kTimestampNumber});
}
bool Receives(const Syscall& call) {
  return IsOneOf(call, {SYS_read, SYS_recvfrom, SYS_pread64, SYS_readv, SYS_recvmsg});
}
bool Sends(const Syscall& call) {
  return IsOneOf(call, {SYS_write, SYS_sendto, SYS_pwrite64, SYS_writev, SYS_sendmsg});
}
bool OpensFile(const Syscall& call) { return IsOneOf(call, {SYS_open, SYS_openat}); }
bool TakesDescriptor(const Syscall& call) {
  return Receives(call) || Sends(call) ||
         IsOneOf(call, {SYS_close, SYS_accept, SYS_accept4, SYS_bind, SYS_connect, SYS_listen,
                        SYS_fstat, SYS_fcntl, SYS_ioctl, SYS_lseek, SYS_shutdown, SYS_epoll_wait,
                        SYS_epoll_ctl, SYS_getdents64, SYS_fsync, SYS_flock});
}

class InputReader {
 public:
  InputReader(const History& history, const Slice& slice, CodeFacts& facts,
              const std::set<StepIndex>& deciding)
      : history_(history), slice_(slice), facts_(facts), deciding_(deciding) {}

  void Read(StepIndex at) {
    const Step& step = history_.steps[at];
    if (step.kind == Step::Kind::kLibraryReturn && slice_.DistanceOf(at) != kUnrelated) {
      // Of a timed wait, whose own syscall is in no slice.
      if (const auto wait = timeouts_.find(step.thread);
          wait != timeouts_.end() && IsWithin(wait->second, step.context))
        Add(Kind::kTimeout, slice_.DistanceOf(at) - kWeightOfTimeout, {wait->second});
    }
    if (step.kind == Step::Kind::kRun) run_ = at;
    if (step.kind == Step::Kind::kSyscallReturn) ReadReturn(at);
  }

  std::vector<Clue> Finish() {
    if (std::ranges::count(clues_, Kind::kTimeout, &Clue::kind) == 0) AddClock();
    std::erase_if(clues_, [&](const Clue& clue) {
      return retried_.contains(clue.steps.back()) && clue.kind == Kind::kFailedCall;
    });
    for (Clue& clue : clues_) AddSignal(clue);
    return std::move(clues_);
  }

 private:
  // It explains the stores that came too late for it.
  static constexpr int kWeightOfTimeout = 4;

  static constexpr Distance kDoubtOfDecision = 10;
  static constexpr size_t kFrameworks = SIZE_MAX;

  struct Descriptor {
    std::optional<StepIndex> opening;
    std::optional<StepIndex> closing;  // The latest, of any with this number.
    std::map<ThreadIndex, StepIndex> uses;
  };

  const Syscall& CallAt(StepIndex step) const {
    return history_.syscalls[history_.steps[step].index];
  }

  bool IsWithin(StepIndex inner, uint32_t outer) const {
    uint32_t context = history_.steps[inner].context;
    while (context != outer && history_.contexts[context].parent != context)
      context = history_.contexts[context].parent;
    return context == outer;
  }

  void Add(Kind kind, int doubt, std::vector<StepIndex> steps,
           std::optional<StepIndex> origin = std::nullopt) {
    const auto [known, is_new] = clues_by_place_.try_emplace(
        {kind, history_.steps[steps.back()].context, doubt}, clues_.size());
    if (!is_new && known->second == kFrameworks) return;
    if (is_new && !facts_.IsTestsOwn(history_, steps.back())) {
      known->second = kFrameworks;
      return;
    }
    // Of a loop's, the latest will do. Not so for a listing, whose first part has the most to show.
    if (is_new) clues_.emplace_back();
    if (is_new || kind != Kind::kListing)
      clues_[known->second] = {kind, doubt, std::move(steps), {}, false, origin};
  }

  void NoteDescriptors(StepIndex at, const Syscall& call) {
    const auto open = [&](uint64_t number) { descriptors_[static_cast<int>(number)].opening = at; };
    if (call.result < 0) return;
    if (OpensFile(call) ||
        IsOneOf(call, {SYS_socket, SYS_accept, SYS_accept4, SYS_eventfd2, SYS_dup}))
      open(call.result.value_or(0));
    if (IsOneOf(call, {SYS_pipe, SYS_pipe2, SYS_socketpair})) {
      open(call.output[0]);
      open(call.output[0] >> 32);
    }
    if (!TakesDescriptor(call)) return;
    Descriptor& descriptor = descriptors_[static_cast<int>(call.arguments[0])];
    descriptor.uses[history_.steps[at].thread] = at;
    if (call.number == SYS_close) descriptor.closing = at;
    if (call.number == SYS_getdents64 && call.result > 0)
      listings_.emplace_back(at, descriptor.opening);
  }

  // The number may have been given to another file since, by a thread that did not mean this one
  // to have it.
  bool ReadClosedDescriptor(StepIndex at, const Syscall& call, Distance distance) {
    if (!TakesDescriptor(call)) return false;
    const Descriptor& descriptor = descriptors_[static_cast<int>(call.arguments[0])];
    const auto thread_of = [&](StepIndex step) { return history_.steps[step].thread; };
    const auto use = descriptor.uses.find(thread_of(at));
    if (!descriptor.closing) return false;
    const bool is_reused = descriptor.opening > descriptor.closing &&
                           use != descriptor.uses.end() && use->second < descriptor.closing &&
                           thread_of(*descriptor.closing) != thread_of(at) &&
                           thread_of(*descriptor.opening) != thread_of(at);
    if (call.result != -EBADF && !is_reused) return false;
    Add(Kind::kClosedDescriptor, distance - (is_reused ? 0 : 4), {*descriptor.closing, at});
    return !is_reused;
  }

  void ReadReturn(StepIndex at) {
    const Syscall& call = CallAt(at);
    const Step& step = history_.steps[at];
    Distance written = kUnrelated;
    for (StepIndex next = at + 1;
         next < history_.end_of_replay && history_.steps[next].kind == Step::Kind::kKernelWrite;
         ++next)
      written = std::min(written, slice_.DistanceOf(next));
    const Distance result = slice_.DistanceOf(at);
    if (!call.is_internal && std::min(written, result) != kUnrelated) {
      ReadUsed(at, call, result, written);
    } else if (deciding_.contains(at)) {
      ReadUsed(at, call, kDoubtOfDecision, kDoubtOfDecision);
    }

    if (HasTimedOut(call)) {
      timeouts_[step.thread] = at;
    } else if (!IsClock(call) && call.number != SYS_futex) {
      timeouts_.erase(step.thread);
    }
    const std::tuple attempt(step.thread, step.context, call.arguments[0], call.arguments[1]);
    if (const auto failed = failures_.extract(attempt);
        failed && (call.result >= 0 || IsPassing(CallAt(failed.mapped()))))
      retried_.insert(failed.mapped());
    if (call.result < 0) failures_[attempt] = at;
    NoteDescriptors(at, call);
  }

  static bool IsPassing(const Syscall& call) {
    const int64_t error = -call.result.value_or(0);
    return error == EINTR || error == EAGAIN;
  }

  void ReadUsed(StepIndex at, const Syscall& call, Distance result, Distance written) {
    const int any = std::min(result, written);
    const auto origin = TakesDescriptor(call)
                            ? descriptors_[static_cast<int>(call.arguments[0])].opening
                            : std::nullopt;
    const bool is_stream = origin && !OpensFile(CallAt(*origin));
    if (ReadClosedDescriptor(at, call, any)) return;
    if (HasTimedOut(call)) return Add(Kind::kTimeout, any - kWeightOfTimeout, {at});
    if (IsClock(call))
      return ReadClock(
          at, call.number == SYS_time || call.number == preload::kTimestampNumber ? any : written);
    if (syscalls::IsError(call.result.value_or(0))) {
      // Every program asks whether its output is a terminal, and a futex may always have changed.
      if (call.number != SYS_futex && call.result != -ENOTTY && result != kUnrelated)
        Add(Kind::kFailedCall, result - 1, {at}, origin);
    } else if (IsOneOf(call, {SYS_read, SYS_recvfrom, SYS_write, SYS_sendto}) &&
               static_cast<uint64_t>(call.result.value_or(0)) < call.arguments[2] &&
               (is_stream || Sends(call))) {
      // A buffer is often larger than what is expected.
      Add(Kind::kShortCall, any + (Sends(call) ? 0 : 2), {at}, origin);
    } else if (call.number == SYS_getrandom) {
      Add(Kind::kRandom, any, {at});
    } else if (call.number == SYS_getdents64 && written != kUnrelated) {
      Add(Kind::kListing, written, {at}, origin);
    } else if (IsOneOf(call, {SYS_wait4, SYS_waitid})) {
      Add(Kind::kChild, any, {at});
    } else if (Receives(call) && written != kUnrelated) {
      Add(Kind::kData, written + 5, {at}, origin);
      if (origin && !is_stream) AddListingBefore(*origin, written);
    } else if (IsOneOf(call, {SYS_getpid, SYS_gettid, SYS_getcpu, SYS_getsockname,
                              SYS_sched_getaffinity, SYS_sysinfo, SYS_uname})) {
      if (const int used = IsOneOf(call, {SYS_getpid, SYS_gettid}) ? result : written;
          used != kUnrelated)
        Add(Kind::kIdentity, used + 5, {at});
    }
  }

  // A slice does not follow a path into the kernel. One that is opened while a folder is being
  // listed is most likely of that listing.
  void AddListingBefore(StepIndex opening, Distance distance) {
    const auto later = std::ranges::lower_bound(
        listings_, opening, {}, &std::pair<StepIndex, std::optional<StepIndex>>::first);
    if (later == listings_.begin()) return;
    const auto [listing, folder] = *std::prev(later);
    const auto closing = descriptors_[static_cast<int>(CallAt(listing).arguments[0])].closing;
    if (closing < listing || closing > opening)
      Add(Kind::kListing, distance + 1, {listing}, folder);
  }

  // Such as for the name of a temporary file. The frames are the vDSO's, its wrapper's and the
  // caller's.
  bool IsCLibrarysOwn(StepIndex reading) {
    const std::vector<Address> frames = history_.CodeOfFrames(reading);
    return frames.size() > 2 && facts_.Of(frames[1]).owner == CodeFacts::Owner::kCLibrary &&
           facts_.Of(frames[2]).owner == CodeFacts::Owner::kCLibrary;
  }

  // C++ tells that a wait has timed out by the clock.
  void ReadClock(StepIndex at, int distance) {
    if (distance == kUnrelated || IsCLibrarysOwn(at)) return;
    const auto wait = timeouts_.find(history_.steps[at].thread);
    constexpr StepIndex kLongestReturn = 1000;
    if (wait != timeouts_.end() && at - run_ < kLongestReturn) {
      Add(Kind::kTimeout, distance - kWeightOfTimeout, {wait->second});
    } else {
      clocks_.emplace_back(distance, at);
    }
  }

  // The nearest reading, and the one that it was most likely compared with.
  void AddClock() {
    if (clocks_.empty()) return;
    const int least = std::ranges::min(clocks_).first;
    std::erase_if(clocks_, [&](const auto& reading) { return reading.first > least + 1; });
    std::vector<StepIndex> steps = {clocks_.front().second, clocks_.back().second};
    steps.resize(std::min<size_t>(clocks_.size(), 2));
    Add(Kind::kClock, least + 1, steps);
  }

  void AddSignal(Clue& clue) const {
    constexpr StepIndex kLongestDelay = 8;  // It comes just after the call has returned.
    const StepIndex call = clue.steps.back();
    if (clue.kind != Kind::kFailedCall && clue.kind != Kind::kShortCall) return;
    for (StepIndex at = call; at < std::min(call + kLongestDelay, history_.end_of_replay); ++at) {
      const Step& step = history_.steps[at];
      if (step.kind == Step::Kind::kSignal && step.thread == history_.steps[call].thread) {
        clue.steps.insert(clue.steps.begin(), at);
        return;
      }
    }
  }

  const History& history_;
  const Slice& slice_;
  CodeFacts& facts_;
  const std::set<StepIndex>& deciding_;
  std::map<int, Descriptor> descriptors_;
  std::map<ThreadIndex, StepIndex> timeouts_;
  std::map<std::tuple<ThreadIndex, uint32_t, uint64_t, uint64_t>, StepIndex> failures_;
  std::set<StepIndex> retried_;
  std::vector<std::pair<StepIndex, std::optional<StepIndex>>> listings_;  // With what opened each.
  std::vector<std::pair<int, StepIndex>> clocks_;
  std::vector<Clue> clues_;
  std::map<std::tuple<Kind, uint32_t, int>, size_t> clues_by_place_;
  StepIndex run_ = 0;
};

}  // namespace

bool HasTimedOut(const Syscall& call) {
  if (call.number == SYS_futex) return call.result == -ETIMEDOUT;
  return call.result == 0 && IsOneOf(call, {SYS_poll, SYS_ppoll, SYS_select, SYS_pselect6,
                                            SYS_epoll_wait, SYS_epoll_pwait});
}

std::vector<Clue> FindOutsideInputs(const History& history, const Slice& slice, CodeFacts& facts,
                                    const std::set<StepIndex>& deciding) {
  InputReader reader(history, slice, facts, deciding);
  for (StepIndex at = 0; at < history.end_of_replay; ++at) reader.Read(at);
  return reader.Finish();
}

}  // namespace flakerec::cause
