#include "recorder/hunt/runner.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <climits>
#include <utility>

#include "recorder/capture/console.h"
#include "recorder/capture/run_test_command.h"
#include "recorder/capture/verdict.h"
#include "recorder/hunt/fork_server.h"
#include "recorder/hunt/run_files.h"
#include "recorder/hunt/trial_options.h"
#include "recorder/os/folders.h"
#include "recorder/os/proc.h"

namespace flakerec::hunt {

Runner::Runner(const RunOptions& options, const Trial& trial, const std::string& folder,
               const sigset_t& mask)
    : origin_(OriginOf(trial)),
      is_recorded_(trial.is_recorded),
      output_(Descriptor::Open(PathIn(folder, "log"), O_RDWR | O_CREAT, 0600)) {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends.data()) != 0)
    ThrowSystemError("cannot create a socket");
  socket_ = Descriptor(ends[0]);
  Descriptor to_hunt(ends[1]);
  SignalWhenReady(socket_, SIGCHLD);
  if (trial.batch) Start(trial, folder);
  const pid_t process = fork();
  if (process < 0) ThrowSystemError("cannot fork");
  if (process > 0) {
    process_ = process;
    return;
  }
  socket_ = Descriptor();
  Redirect(mask);
  if (trial.batch) ServeForks(options, trial, folder, std::move(to_hunt));
  RunTestCommand(OptionsFor(trial, options, folder));
}

Runner::Origin Runner::OriginOf(const Trial& trial) {
  return {trial.batch, trial.arguments, StartConditionsAmong(trial.plan.variations)};
}

void Runner::Redirect(const sigset_t& mask) const {
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  // Ctrl-C is for the hunt, and must not look like a failure of the test.
  setpgid(0, 0);
  sigprocmask(SIG_SETMASK, &mask, nullptr);
  dup2(Descriptor::TryOpen("/dev/null", O_RDONLY).get(), STDIN_FILENO);
  dup2(output_.get(), STDOUT_FILENO);
  dup2(output_.get(), STDERR_FILENO);
}

bool Runner::Suits(const Trial& trial) const {
  return process_ && trial.batch && OriginOf(trial) == origin_;
}

void Runner::Start(const Trial& trial, const std::string& folder) {
  if (ftruncate(output_.get(), 0) != 0 || lseek(output_.get(), 0, SEEK_SET) != 0)
    ThrowSystemError("cannot empty the test's output");
  WriteTrial(folder, trial);
  // A server that has died is found out by Poll.
  send(socket_.get(), folder.data(), folder.size(), MSG_NOSIGNAL);
}

std::optional<Runner::Ending> Runner::Poll() {
  if (!origin_.batch) {
    int status = 0;
    if (waitpid(process_.value(), &status, WNOHANG) != *process_) return std::nullopt;
    process_.reset();
    return Ending{status};
  }
  std::array<char, PIPE_BUF> message;
  const ssize_t size = recv(socket_.get(), message.data(), message.size(), MSG_DONTWAIT);
  if (size < 0 && errno == EAGAIN) return std::nullopt;
  const auto verdict = DecodeVerdict({message.data(), message.data() + std::max(size, 0L)});
  if (!verdict || !verdict->wait_status) return Ending{};
  // As a wrapper would.
  WriteFully(output_.get(), verdict->text);
  return Ending{verdict->wait_status};
}

void Runner::Stop() {
  if (!process_) return;
  const pid_t process = *std::exchange(process_, std::nullopt);
  int status = 0;
  if (origin_.batch) {
    shutdown(socket_.get(), SHUT_RDWR);
    waitpid(process, &status, 0);
    return;
  }
  // An unrecorded test has no supervisor to end its children.
  if (!is_recorded_) kill(-process, SIGKILL);
  kill(process, SIGKILL);
  waitpid(process, &status, 0);
  // One that had ended may have left a recorder behind, to serve a daemon.
  char nothing = 0;
  if (WIFSIGNALED(status)) TEMP_FAILURE_RETRY(read(socket_.get(), &nothing, 1));
}

std::string Runner::ReadOutput() const {
  return ReadSmallFile(DescriptorPath(ThreadId{getpid()}, output_.get())).value_or("");
}

}  // namespace flakerec::hunt
