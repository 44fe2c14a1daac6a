#include "recorder/hunt/fork_server.h"

#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <climits>
#include <csignal>

#include "recorder/capture/run_test_command.h"
#include "recorder/capture/supervisor.h"
#include "recorder/hunt/run_files.h"
#include "recorder/hunt/trial_options.h"

namespace flakerec::hunt {
namespace {

std::optional<std::string> AwaitRequest(int socket) {
  std::array<char, PATH_MAX> folder;
  const ssize_t size = TEMP_FAILURE_RETRY(recv(socket, folder.data(), folder.size(), 0));
  return size > 0 ? std::optional(std::string(folder.data(), size)) : std::nullopt;
}

// The recorder's fork answers the hunt by itself. Returns false if it has died instead.
bool AwaitForks(pid_t recorder, ThreadId test) {
  int status = -1;
  if (recorder > 0) TEMP_FAILURE_RETRY(waitpid(recorder, &status, 0));
  kill(Raw(test), SIGKILL);
  TEMP_FAILURE_RETRY(waitpid(Raw(test), nullptr, 0));
  return status == 0;
}

}  // namespace

void ServeForks(const RunOptions& options, const Trial& first, const std::string& folder,
                Descriptor to_hunt) noexcept {
  RunOptions common = options;
  ApplyDropSecrets(common);
  const int socket = to_hunt.get();
  const ForkLoop loop =
      [&](const std::function<ThreadId()>& fork_test) -> std::optional<ForkedRun> {
    while (const std::optional<std::string> request = AwaitRequest(socket)) {
      const ThreadId test = fork_test();
      const pid_t recorder = fork();
      if (recorder == 0) return ForkedRun{OptionsFor(ReadTrial(*request), common, *request), test};
      if (!AwaitForks(recorder, test)) break;
    }
    return std::nullopt;
  };
  Supervise(OptionsFor(first, common, folder), InheritedSignals::TakeOver(), getppid(),
            std::move(to_hunt), loop);
}

}  // namespace flakerec::hunt
