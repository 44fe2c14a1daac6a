#include "recorder/os/child_process.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <system_error>

#include "recorder/os/descriptor.h"
#include "recorder/os/signal_block.h"

namespace flakerec {
namespace {

pid_t Spawn(const std::vector<std::string>& command, const sigset_t& mask, int output) {
  std::vector<char*> arguments;
  arguments.reserve(command.size() + 1);
  for (const std::string& word : command) arguments.push_back(const_cast<char*>(word.c_str()));
  arguments.push_back(nullptr);
  sigset_t broken_pipe;
  sigemptyset(&broken_pipe);
  sigaddset(&broken_pipe, SIGPIPE);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setsigmask(&attributes, &mask);
  posix_spawnattr_setsigdefault(&attributes, &broken_pipe);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  if (output != STDOUT_FILENO) {
    posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO);
    posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
  }
  pid_t child = 0;
  const int error =
      posix_spawnp(&child, arguments.front(), &actions, &attributes, arguments.data(), environ);
  posix_spawn_file_actions_destroy(&actions);
  posix_spawnattr_destroy(&attributes);
  if (error != 0)
    throw std::system_error(error, std::generic_category(), "cannot run " + command.front());
  return child;
}

}  // namespace

int RunInForeground(const std::vector<std::string>& command) {
  const SignalBlock block({SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM});
  const pid_t child = Spawn(command, block.old_mask(), STDOUT_FILENO);
  int status = 0;
  while (waitpid(child, &status, WNOHANG) == 0) {
    siginfo_t info{};
    if (sigwaitinfo(&block.signals(), &info) > 0 && info.si_signo != SIGCHLD &&
        info.si_code != SI_KERNEL) {
      kill(child, info.si_signo);
    }
  }
  return status;
}

std::string ReadOutputOf(const std::vector<std::string>& command) {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) ThrowSystemError("cannot create a pipe");
  const Descriptor from_child(ends[0]);
  const pid_t child = Spawn(command, SignalBlock({}).old_mask(), Descriptor(ends[1]).get());
  std::string output;
  std::array<char, 4096> part;
  for (ssize_t count = 0;
       (count = TEMP_FAILURE_RETRY(read(from_child.get(), part.data(), part.size()))) > 0;) {
    output.append(part.data(), count);
  }
  waitpid(child, nullptr, 0);
  return output;
}

}  // namespace flakerec
