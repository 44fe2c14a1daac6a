#include "recorder/capture/run_test_command.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/mman.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <new>
#include <system_error>
#include <utility>

#include "recorder/capture/console.h"
#include "recorder/capture/exec_test_command.h"
#include "recorder/capture/outcome_text.h"
#include "recorder/capture/runner.h"
#include "recorder/capture/secrets.h"
#include "recorder/capture/signal_relay.h"
#include "recorder/capture/signal_state.h"
#include "recorder/capture/supervisor.h"
#include "recorder/capture/verdict.h"
#include "recorder/os/descriptor.h"
#include "recorder/os/privileges.h"

namespace flakerec {
namespace {

// If the runner closed stdin, stdout or stderr, a new descriptor would take its place.
Descriptor AboveStandardStreams(int number, const char* failure) {
  Descriptor descriptor(number);
  if (descriptor.valid() && number <= STDERR_FILENO) {
    descriptor = Descriptor(fcntl(number, F_DUPFD_CLOEXEC, STDERR_FILENO + 1));
  }
  if (!descriptor.valid()) ThrowSystemError(failure);
  return descriptor;
}

// As `fork`, but the new process is no descendant of this one.
pid_t ForkOrphan() {
  void* shared =
      mmap(nullptr, sizeof(pid_t), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (shared == MAP_FAILED) return -1;
  pid_t& orphan = *new (shared) pid_t(-1);
  const pid_t middle = fork();
  if (middle == 0) {
    const pid_t child = fork();
    if (child == 0) return 0;
    orphan = child;
    _exit(0);
  }
  if (middle > 0) waitpid(middle, nullptr, 0);
  return orphan;
}

void Tell(const RunOptions& options, const std::string& message) {
  if (options.verdict_policy->MayPrint(MessageLine(message), std::nullopt)) Say(message);
}

class Wrapper {
 public:
  // Throws std::system_error, before any part of the test has run.
  Wrapper(const RunOptions& options, const InheritedSignals& signals) {
    std::array<int, 2> ends = {-1, -1};
    if (pipe2(ends.data(), O_CLOEXEC) != 0) ThrowSystemError("cannot create a pipe");
    from_supervisor_ = AboveStandardStreams(ends[0], "cannot create a pipe");
    Descriptor to_wrapper = AboveStandardStreams(ends[1], "cannot create a pipe");
    const sigset_t forwarded = ForwardedSignals();
    signals_ = AboveStandardStreams(signalfd(-1, &forwarded, SFD_CLOEXEC | SFD_NONBLOCK),
                                    "cannot create a signalfd");
    const pid_t wrapper = getpid();
    // At a timeout, CTest sends SIGKILL to all of our descendants, and nobody could save.
    supervisor_ = RunsUnderCTest() ? ForkOrphan() : fork();
    if (supervisor_ < 0) ThrowSystemError("cannot fork");
    if (supervisor_ == 0) {
      from_supervisor_ = Descriptor();
      signals_ = Descriptor();
      Supervise(options, signals, wrapper, std::move(to_wrapper));
    }
  }

  Verdict AwaitVerdict(const VerdictPolicy& verdict_policy) {
    const std::optional<Verdict> verdict = DecodeVerdict(RelaySignalsAndReadMessage());
    int status = SIGKILL;  // All that can be assumed of an orphan.
    if (!verdict || !verdict->has_stragglers) waitpid(supervisor_, &status, 0);
    if (!verdict) {
      return {verdict_policy.FailingStatus(W_EXITCODE(kExitCannotRecord, 0)), false,
              MessageLine("the recorder " + DescribeWaitStatus(status) +
                          ", so the test has no verdict")};
    }
    // No test got this signal, so it is due again when the test runs unrecorded.
    if (!verdict->wait_status && last_signal_ != 0) kill(getpid(), last_signal_);
    return *verdict;
  }

 private:
  std::string RelaySignalsAndReadMessage() {
    std::string message;
    while (true) {
      std::array<pollfd, 2> watched = {
          {{from_supervisor_.get(), POLLIN, 0}, {signals_.get(), POLLIN, 0}}};
      poll(watched.data(), watched.size(), -1);
      signalfd_siginfo info{};
      if (watched[1].revents != 0 && read(signals_.get(), &info, sizeof info) > 0) {
        last_signal_ = static_cast<int>(info.ssi_signo);
        RelaySignal(supervisor_, {last_signal_, static_cast<pid_t>(info.ssi_pid)});
      }
      if (watched[0].revents == 0) continue;
      std::array<char, 1024> part;
      const ssize_t count = read(from_supervisor_.get(), part.data(), part.size());
      if (count > 0) message.append(part.data(), count);
      if (count == 0 || (count < 0 && errno != EINTR)) return message;
    }
  }

  Descriptor from_supervisor_;
  Descriptor signals_;
  pid_t supervisor_ = 0;
  int last_signal_ = 0;
};

[[noreturn]] void EndWith(int wait_status) {
  if (WIFSIGNALED(wait_status)) DieOfSignal(WTERMSIG(wait_status));
  _exit(WEXITSTATUS(wait_status));
}

Verdict Record(const RunOptions& options, const InheritedSignals& signals) {
  const std::string& program = options.command.front();
  if (TracingWithholdsPrivileges() && RaisesPrivileges(FindProgram(program))) {
    return {std::nullopt, false, program + " is a setuid program, and would lose its privileges"};
  }
  try {
    return Wrapper(options, signals).AwaitVerdict(*options.verdict_policy);
  } catch (const std::system_error& error) {
    return {std::nullopt, false, error.what()};
  }
}

}  // namespace

void ApplyDropSecrets(RunOptions& options) {
  if (!options.drop_secrets) return;
  if (const auto warning = WarnOfCopiedSecrets(options)) options.warnings.push_back(*warning);
  DropSecrets();
}

void RunTestCommand(RunOptions options) {
  ApplyDropSecrets(options);
  const InheritedSignals signals = InheritedSignals::TakeOver();
  if (!options.skip.empty() && MatchesAnyGlob(options.skip, IdentifyTest(options).name)) {
    ExecTestCommand(options, signals);
  }
  const Verdict verdict = Record(options, signals);
  if (!verdict.wait_status) {
    if (options.require) {
      Say("cannot record, and --require is set: " + verdict.text);
      EndWith(options.verdict_policy->FailingStatus(W_EXITCODE(kExitCannotRecord, 0)));
    }
    Tell(options, "running the test unrecorded: " + verdict.text);
    ExecTestCommand(options, signals);
  }
  WriteFully(STDERR_FILENO, verdict.text);
  EndWith(*verdict.wait_status);
}

}  // namespace flakerec
