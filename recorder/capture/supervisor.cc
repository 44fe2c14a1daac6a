#include "recorder/capture/supervisor.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/random.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <ctime>
#include <utility>

#include "recorder/capture/console.h"
#include "recorder/capture/event_output.h"
#include "recorder/capture/exec_test_command.h"
#include "recorder/capture/runner.h"
#include "recorder/capture/save_capture.h"
#include "recorder/capture/signal_relay.h"
#include "recorder/capture/verdict.h"
#include "recorder/os/clock.h"
#include "recorder/os/folders.h"
#include "recorder/record/recording.h"
#include "recorder/schedule/chaos_policy.h"
#include "traces_schema/trace_writer.h"

namespace flakerec {
namespace {

// Bazel kills us 15 s after its SIGTERM, and saving and zipping need the rest.
Nanoseconds BazelGrace(uint64_t bytes_to_save) {
  constexpr uint64_t kBytesPerSecond = 128 << 20;  // The speed of saving that is assumed.
  return (5 - static_cast<Nanoseconds>(std::min<uint64_t>(bytes_to_save / kBytesPerSecond, 4))) *
         kSecond;
}

// 32 bits, which every JSON reader keeps exactly.
uint64_t RandomSeed() {
  auto seed = static_cast<uint32_t>(Now(CLOCK_REALTIME));
  [[maybe_unused]] const ssize_t ignored = getrandom(&seed, sizeof seed, GRND_NONBLOCK);
  return seed;
}

std::optional<siginfo_t> TakePendingSignal(const sigset_t& among) {
  siginfo_t info{};
  const timespec no_wait{};
  if (sigtimedwait(&among, &info, &no_wait) <= 0) return std::nullopt;
  return info;
}

// Ours all close on exec, and inherited ones cannot.
std::vector<int> InheritedDescriptors() {
  std::vector<int> inherited;
  for (const std::string& name : ListFolder("/proc/self/fd")) {
    const int descriptor = std::stoi(name);
    if (fcntl(descriptor, F_GETFD) == 0) inherited.push_back(descriptor);
  }
  return inherited;
}

// The standard three stay occupied, so that no file of ours is ever taken for one of them.
void Release(const std::vector<int>& descriptors) {
  const Descriptor null = Descriptor::TryOpen("/dev/null", O_RDWR);
  for (const int descriptor : descriptors) {
    if (descriptor > STDERR_FILENO || dup2(null.get(), descriptor) < 0) close(descriptor);
  }
}

// The kernel then signals us when the wrapper, which has the other end, is gone.
void WatchWrapper(const Descriptor& to_wrapper) { SignalWhenReady(to_wrapper, kRelaySignal); }

class Supervisor {
 public:
  Supervisor(const RunOptions& options, pid_t wrapper, const Descriptor& to_wrapper,
             ForkLoop fork_loop)
      : options_(options),
        fork_loop_(std::move(fork_loop)),
        wrapper_(wrapper),
        to_wrapper_(to_wrapper),
        output_folder_(OutputFolder(options)),
        seed_(options.seed.value_or(RandomSeed())),
        trace_({options.max_size, options.block_cloning}) {}

  Verdict Run(const InheritedSignals& signals) {
    try {
      Start(signals);
    } catch (const std::exception& error) {
      return {std::nullopt, false, error.what()};
    }
    const std::optional<Ending> awaited = AwaitEnding();
    if (!awaited || fork_loop_) return {std::nullopt, false, "the test cannot be run from a fork"};
    const Ending& ending = *awaited;
    if (!recording_->started())
      return {verdict_policy().FailingStatus(ending.wait_status), false, ""};
    if (options_.on_notes) options_.on_notes(Notes());
    std::string text = debug_log_error_ + Conclude(ending);
    if (!text.empty() && !verdict_policy().MayPrint(text, ending.outcome)) text.clear();
    verdict_policy().NoteEnding(ending.outcome);
    return {ending.wait_status, recording_->HasStragglers(), std::move(text)};
  }

  void ServeStragglers() {
    trace_.Discard();
    // The working directory may be on a file system that the runner wants to unmount.
    [[maybe_unused]] const int ignored = chdir("/");
    recording_->ServeStragglers();
  }

 private:
  struct Ending {
    Manifest::Outcome outcome;
    int wait_status = 0;  // For the wrapper.
    std::string reason;   // The verdict policy's.
  };

  VerdictPolicy& verdict_policy() const { return *options_.verdict_policy; }

  ChaosNotes Notes() const {
    ChaosNotes notes = options_.chaos ? recording_->chaos_policy()->Notes() : ChaosNotes();
    notes.summary.time = recording_->test_time();
    notes.summary.has_let_go = recording_->has_let_go();
    return notes;
  }

  ChaosPlan Plan() const {
    ChaosPlan plan = options_.plan;
    plan.longest_delay = options_.max_delay_nanoseconds;
    if (!options_.vary) return plan;
    if (plan.longest_delay != INT64_MAX) plan.longest_stall = plan.longest_delay;
    plan.variations = DrawVariations(*options_.vary, seed_);
    plan.varies_schedule = options_.vary->contains(VariationKind::kSchedule);
    if (!plan.varies_schedule && !options_.vary->contains(VariationKind::kStores))
      plan.probed_sites.emplace();
    return plan;
  }

  // A date cannot be varied without it.
  bool HasVirtualTime() const {
    return options_.has_virtual_time ||
           (options_.vary && options_.vary->contains(VariationKind::kDate));
  }

  bool WrapperIsAlive() const {
    pollfd pipe{to_wrapper_.get(), 0, 0};
    return poll(&pipe, 1, 0) == 0;
  }

  std::string LocateCapture() const {
    const ReplayCommand command = ReplayCommandFor(
        options_, CaptureFolder(output_folder_, IdentifyTest(options_).name, started_unix_));
    return command.capture + '\0' + command.portable;
  }

  VerdictPolicy::Output ReadOutput() const {
    VerdictPolicy::Output output{"", !recording_->stop_reason() && !recording_->HasStragglers()};
    try {
      trace_.ForEachEvent([&](const Event& event) {
        ForEachOutput(event, [&](const Write& write) {
          if (write.stream != Stream::kMarks) output.text += write.text;
        });
      });
    } catch (const std::exception&) {
      output.whole = false;
    }
    return output;
  }

  int OpenDebugLog() {
    if (!options_.debug_log || debug_log_.valid()) return debug_log_.get();
    debug_log_ =
        Descriptor::TryOpen(*options_.debug_log, O_WRONLY | O_CREAT | O_APPEND | O_NONBLOCK, 0666);
    if (!debug_log_.valid()) {
      debug_log_error_ = MessageLine("cannot write the debug log " + *options_.debug_log + ": " +
                                     std::generic_category().message(errno));
    }
    return debug_log_.get();
  }

  RecordingOptions MakeRecordingOptions() {
    RecordingOptions recording_options;
    recording_options.stops_after_set_up = fork_loop_ != nullptr;
    recording_options.syscall_buffer = options_.syscall_buffer;
    recording_options.is_always_kept = options_.keep == Keep::kAlways;
    recording_options.check_memory = options_.check_memory;
    recording_options.max_delay = options_.max_delay_nanoseconds;
    if (options_.chaos) recording_options.chaos = Plan();
    recording_options.has_virtual_time = HasVirtualTime();
    recording_options.time_limit = Earlier(options_.time_limit, options_.timeout_nanoseconds);
    recording_options.idle_limit = options_.idle_limit;
    recording_options.seed = seed_;
    recording_options.clock = options_.clock;
    recording_options.cache_folder = CacheFolder(options_);
    recording_options.max_overhead = OverheadLimit(options_);
    recording_options.debug_log = OpenDebugLog();
    recording_options.wake_signals = ForwardedSignals();
    recording_options.locate_capture = [this] { return LocateCapture(); };
    return recording_options;
  }

  bool ContinueInFork() {
    std::optional<ForkedRun> run = fork_loop_([this] { return recording_->ForkTest(); });
    if (!run) return false;
    fork_loop_ = nullptr;
    WatchWrapper(to_wrapper_);
    options_ = std::move(run->options);
    output_folder_ = OutputFolder(options_);
    seed_ = options_.seed.value();
    started_unix_ = Now(CLOCK_REALTIME);
    started_ = Now();
    recording_->ContinueWith(run->test, MakeRecordingOptions());
    return true;
  }

  void Start(const InheritedSignals& signals) {
    std::vector<int> inherited = InheritedDescriptors();
    started_unix_ = Now(CLOCK_REALTIME);
    started_ = Now();
    recording_.emplace(MakeRecordingOptions(), trace_,
                       [this, &signals] { ExecTestCommand(options_, signals); });

    ShieldFromSignals();
    RaiseDescriptorLimit();
    RemoveIfAbandoned(DraftsFolder(output_folder_));
    // Until the verdict, stderr is where a crash of the recorder itself is reported.
    std::erase(inherited, STDERR_FILENO);
    Release(inherited);
    // A group signal from before the fork missed the test. Without our copy, it will be forwarded.
    sigset_t early = ForwardedSignals();
    sigdelset(&early, kRelaySignal);
    while (TakePendingSignal(early)) {
    }
  }

  // Nothing if it cannot be run from a fork.
  std::optional<Ending> AwaitEnding() {
    while (WrapperIsAlive()) {
      std::optional<Nanoseconds> timeout;
      // A hunt's goes by the test's clock alone, or a busy machine would fail the test.
      if (options_.timeout_nanoseconds && !options_.has_virtual_time)
        timeout = started_ + *options_.timeout_nanoseconds;
      const bool grace_is_first = grace_end_ && (!timeout || *grace_end_ < *timeout);
      const RunResult result = recording_->Run(grace_is_first ? grace_end_ : timeout);
      switch (result.kind) {
        case RunResult::Kind::kTestEnded:
          return Ended(result.wait_status);
        case RunResult::Kind::kDeadline:
          return Stop(grace_is_first
                          ? W_EXITCODE(0, SIGTERM)
                          : verdict_policy().FailingStatus(W_EXITCODE(kExitTimedOut, 0)));
        case RunResult::Kind::kDeadlock:
          return Stop(verdict_policy().FailingStatus(W_EXITCODE(kExitTimedOut, 0)),
                      OutcomeKind::kDeadlock);
        case RunResult::Kind::kSignal:
          HandleSignal(result.signal);
          break;
        case RunResult::Kind::kSetUpEnded:
          if (ContinueInFork()) break;
          [[fallthrough]];
        case RunResult::Kind::kUnforkable:
          recording_->StopTest();
          return std::nullopt;
      }
    }
    Release({STDERR_FILENO});
    return Stop(W_EXITCODE(0, SIGKILL));
  }

  void HandleSignal(const siginfo_t& info) {
    const Nanoseconds now = Now();
    const std::optional<SentSignal> relayed = RelayedSignal(info, wrapper_);
    const SentSignal sent = relayed.value_or(SentSignal{info.si_signo, info.si_pid});
    if (!IsFromOutside(sent.sender)) return;
    timed_out_ |= verdict_policy().MeansTimeout(sent.signal, sent.sender);
    if (sent.signal == SIGTERM && !std::exchange(terminated_, true) && RunsUnderBazel()) {
      grace_end_ = now + BazelGrace(trace_.raw_bytes());
    }
    if (!relayed) {
      group_signals_.Note(sent, now);
      return;
    }
    // A test that has left our group would, with no wrapper, have been that group's leader.
    const pid_t test = Raw(recording_->test_process());
    if (!group_signals_.Claim(sent, now) || getpgid(test) != getpgrp()) kill(test, sent.signal);
  }

  bool IsFromOutside(pid_t sender) const {
    return sender != getpid() && !recording_->IsRecordedProcess(static_cast<ThreadId>(sender));
  }

  Ending Ended(int wait_status) {
    // A SIGTERM to the group can end the test before we have seen our own copy.
    sigset_t term;
    sigemptyset(&term);
    sigaddset(&term, SIGTERM);
    if (const auto info = TakePendingSignal(term)) terminated_ |= IsFromOutside(info->si_pid);

    Manifest::Outcome outcome{OutcomeKind::kCrashed, std::nullopt, WTERMSIG(wait_status)};
    VerdictPolicy::Decision decision;
    if (WIFEXITED(wait_status)) {
      decision = verdict_policy().Judge(WEXITSTATUS(wait_status), [this] { return ReadOutput(); });
      outcome = {decision.failed ? OutcomeKind::kFailed : OutcomeKind::kPassed,
                 WEXITSTATUS(wait_status), std::nullopt};
    }
    if (timed_out_)
      return {{OutcomeKind::kTimeout, outcome.exit_code, outcome.signal}, wait_status, ""};
    // Bazel reports a timeout even if the test answers SIGTERM with a clean exit.
    if (terminated_ && (wait_status != 0 || RunsUnderBazel())) outcome.kind = OutcomeKind::kTimeout;
    return {outcome, wait_status, decision.reason};
  }

  Ending Stop(int wait_status, OutcomeKind kind = OutcomeKind::kTimeout) {
    recording_->StopTest();
    return {{kind, std::nullopt, std::nullopt}, wait_status, ""};
  }

  // Saves the capture if it is wanted, and returns the text for stderr.
  std::string Conclude(const Ending& ending) {
    const bool passed = ending.outcome.kind == OutcomeKind::kPassed;
    const std::optional<std::string>& stop_reason = recording_->stop_reason();
    const std::string stopped = stop_reason ? "recording stopped early: " + *stop_reason : "";
    std::string text_for_pass = stop_reason ? MessageLine(stopped) : "";
    if (passed && options_.keep == Keep::kFailures) return text_for_pass;
    try {
      Manifest manifest;
      manifest.outcome = ending.outcome;
      if (!ending.reason.empty()) manifest.failures.emplace_back().message = ending.reason;
      manifest.trace.complete = recording_->complete();
      manifest.warnings = recording_->warnings();
      for (const std::string& warning : recording_->FindOutsideSharing()) {
        manifest.trace.complete = false;
        manifest.warnings.push_back(warning);
      }
      if (stop_reason) manifest.warnings.insert(manifest.warnings.begin(), stopped);
      if (options_.chaos) {
        manifest.schedule = recording_->chaos_policy()->Evidence(recording_->test_now());
        manifest.schedule->has_virtual_time = HasVirtualTime();
      }
      manifest.recorder.seed = seed_;
      manifest.recorder.chaos = options_.chaos;
      manifest.recorder.syscall_buffer = options_.syscall_buffer;
      manifest.recorder.stops = recording_->stop_count();
      const RunTimes times{started_unix_, Now() - started_};
      std::string report =
          SaveCapture(options_, output_folder_, times, std::move(manifest), trace_);
      return passed ? text_for_pass : report;
    } catch (const std::exception& error) {
      return MessageLine(std::string("the capture could not be saved: ") + error.what());
    }
  }

  RunOptions options_;
  ForkLoop fork_loop_;  // Null in a fork.
  pid_t wrapper_;
  const Descriptor& to_wrapper_;
  std::string output_folder_;
  uint64_t seed_;
  TraceWriter trace_;
  Descriptor debug_log_;
  std::string debug_log_error_;
  std::optional<Recording> recording_;
  Nanoseconds started_unix_ = 0;
  Nanoseconds started_ = 0;
  GroupSignals group_signals_;
  bool terminated_ = false;  // By a SIGTERM from outside the test.
  bool timed_out_ = false;   // As the verdict policy has understood the runner.
  std::optional<Nanoseconds> grace_end_;
};

}  // namespace

void Supervise(const RunOptions& options, const InheritedSignals& signals, pid_t wrapper,
               Descriptor to_wrapper, const ForkLoop& fork_loop) noexcept {
  WatchWrapper(to_wrapper);
  try {
    Supervisor supervisor(options, wrapper, to_wrapper, fork_loop);
    const Verdict verdict = supervisor.Run(signals);
    // A runner that reads stderr from a pipe waits for everyone who holds it.
    if (verdict.has_stragglers) Release({STDERR_FILENO});
    WriteFully(to_wrapper.get(), EncodeVerdict(verdict));
    to_wrapper = Descriptor();
    if (verdict.has_stragglers) supervisor.ServeStragglers();
    // The kernel cleans up faster than the destructors would.
    _exit(0);
  } catch (const std::exception& error) {
    Say(std::string("internal error: ") + error.what());
  }
  _exit(kExitCannotRecord);
}

}  // namespace flakerec
