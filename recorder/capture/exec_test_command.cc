#include "recorder/capture/exec_test_command.h"

#include <fnmatch.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <cstring>

#include "recorder/capture/console.h"
#include "recorder/os/folders.h"

namespace flakerec {
namespace {

std::vector<char*> EnvironmentWithout(const std::vector<std::string>& globs) {
  std::vector<char*> kept;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    if (globs.empty() || !MatchesAnyGlob(globs, std::string(*entry, strcspn(*entry, "=")))) {
      kept.push_back(*entry);
    }
  }
  kept.push_back(nullptr);
  return kept;
}

std::string ExplainExecError(const std::string& program, int error) {
  const bool is_path = program.find('/') != std::string::npos;
  if (error == ENOENT && !is_path) return "command not found";
  if (error == ENOENT && Exists(program)) return "its interpreter or loader is missing";
  return strerror(error == EACCES && is_path && IsFolder(program) ? EISDIR : error);
}

}  // namespace

void ExecTestCommand(const RunOptions& options, const InheritedSignals& signals) {
  std::vector<char*> arguments;
  arguments.reserve(options.command.size() + 1);
  for (const std::string& word : options.command) {
    arguments.push_back(const_cast<char*>(word.c_str()));
  }
  arguments.push_back(nullptr);
  const std::vector<char*> environment = EnvironmentWithout(options.drop_env);
  const std::string& program = options.command.front();
  signals.Restore();
  execvpe(program.c_str(), arguments.data(), environment.data());
  const int error = errno;
  Say(program + ": " + ExplainExecError(program, error));
  _exit(error == ENOENT ? 127 : 126);
}

std::string FindProgram(const std::string& command) {
  const char* variable = getenv("PATH");
  if (command.find('/') != std::string::npos || variable == nullptr) return command;
  const std::string folders = variable;
  for (size_t start = 0, end = 0; start <= folders.size(); start = end + 1) {
    end = std::min(folders.find(':', start), folders.size());
    std::string path = PathIn(folders.substr(start, end - start), command);
    if (access(path.c_str(), X_OK) == 0 && !IsFolder(path)) return path;
  }
  return command;
}

bool MatchesAnyGlob(const std::vector<std::string>& globs, const std::string& text) {
  return std::any_of(globs.begin(), globs.end(), [&](const std::string& glob) {
    return fnmatch(glob.c_str(), text.c_str(), 0) == 0;
  });
}

}  // namespace flakerec
