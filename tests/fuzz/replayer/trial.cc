#include "tests/fuzz/replayer/trial.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <csignal>

#include "recorder/os/available_memory.h"
#include "recorder/os/folders.h"
#include "recorder/os/signal_block.h"
#include "recorder/os/stops.h"
#include "traces_schema/plain_file.h"

namespace flakerec::fuzz {
namespace {

constexpr const char* kErrorsName = "stderr";
constexpr const char* kBaitText = "untouched";
// Well beyond the limits that flakerec is given, which it must keep to by itself. RLIMIT_AS cannot
// stand in: a real trace maps gigabytes of room for its stack.
constexpr Nanoseconds kMostTime = 30 * kSecond;
constexpr uint64_t kMostMemory = uint64_t{4} << 30;

void Cap(int resource, rlim_t most) {
  const rlimit limit{most, most};
  setrlimit(resource, &limit);
}

[[noreturn]] void Become(std::vector<std::string> command, const sigset_t& mask) {
  sigprocmask(SIG_SETMASK, &mask, nullptr);
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  dup2(Descriptor::Open("/dev/null", O_WRONLY).get(), STDOUT_FILENO);
  dup2(Descriptor::Open(kErrorsName, O_WRONLY | O_TRUNC).get(), STDERR_FILENO);
  Cap(RLIMIT_CORE, 0);
  Cap(RLIMIT_NOFILE, 1024);
  setenv("FLAKEREC_REPLAY_SECONDS", "2", 1);
  setenv("FLAKEREC_REPLAY_MEGABYTES", "1024", 1);
  setenv("FLAKEREC_REPLAY_PROCESSES", "256", 1);
  setenv("ASAN_OPTIONS", "exitcode=99:max_allocation_size_mb=1024", 1);
  setenv("UBSAN_OPTIONS", "exitcode=99", 1);
  std::vector<char*> words(command.size() + 1);
  std::ranges::transform(command, words.begin(), [](std::string& word) { return word.data(); });
  execv(words.front(), words.data());
  _exit(127);
}

// Waits for the command and for any process that it leaves. Nothing if they take too much.
std::optional<int> Run(const std::vector<std::string>& command) {
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  const SignalBlock block({SIGCHLD});
  static const AvailableMemory kMemory;
  const uint64_t available = kMemory.Bytes();
  const uint64_t least_memory = available - std::min(available / 2, kMostMemory);
  const pid_t child = fork();
  if (child < 0) ThrowSystemError("cannot fork");
  if (child == 0) Become(command, block.old_mask());
  std::optional<int> result;
  for (const Nanoseconds deadline = Now() + kMostTime;
       Now() < deadline && kMemory.Bytes() > least_memory;) {
    int status = 0;
    const pid_t ended = waitpid(-1, &status, WNOHANG | __WALL);
    if (ended < 0) return result;
    if (ended == child) result = status;
    if (ended == 0) AwaitSignal(block.signals(), Now() + 50 * kMillisecond);
  }
  if (!result) kill(child, SIGKILL);
  return std::nullopt;
}

std::string FaultOfMessage(const Outcome& outcome) {
  const size_t start = outcome.last_line.rfind("flakerec: ");
  if (start == std::string::npos) return outcome.exit_code == 0 ? "" : "it gave no reason";
  const std::string message = outcome.last_line.substr(start);
  if (std::ranges::any_of(message, [](uint8_t byte) { return byte < ' '; }))
    return "it printed a control character";
  if (message.find("in a replayed process") != std::string::npos) return "an injected call failed";
  // The standard library's own words, and ptrace's for a process that has died.
  for (const char* phrase :
       {"std::", "::_M_", "::at", "::substr", "bad optional", "was killed\n"}) {
    if ((message + "\n").find(phrase) != std::string::npos) return "it named no cause";
  }
  return "";
}

}  // namespace

Outcome RunTrial(const std::vector<std::string>& command) {
  ReplaceFile(kBaitName, kBaitText);
  ReplaceFile(kErrorsName, "");
  const std::vector<std::string> names = ListFolder(".");
  const std::optional<int> status = Run(command);

  Outcome outcome;
  std::string errors = ReadSmallFile(kErrorsName).value_or("");
  if (errors.ends_with('\n')) errors.pop_back();
  outcome.last_line = errors.substr(errors.rfind('\n') + 1);
  if (status && WIFEXITED(*status)) outcome.exit_code = WEXITSTATUS(*status);
  if (ListFolder(".") != names || ReadSmallFile(kBaitName) != kBaitText) {
    outcome.fault = "it changed the folder";
  } else if (!status) {
    outcome.fault = "it kept to no limit, or left a process";
  } else if (outcome.exit_code < 0 || outcome.exit_code > 2) {
    outcome.fault = "it crashed, with wait status " + std::to_string(*status);
  } else {
    outcome.fault = FaultOfMessage(outcome);
  }
  return outcome;
}

}  // namespace flakerec::fuzz
