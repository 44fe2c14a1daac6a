#include "recorder/capture/debug_information.h"

#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <initializer_list>
#include <string_view>

#include "recorder/capture/runner.h"
#include "recorder/os/folders.h"
#include "recorder/symbols/debug_file_packer.h"
#include "recorder/symbols/own_debug_info.h"

namespace flakerec {
namespace {

bool IsBelowAny(std::string_view path, std::initializer_list<std::string_view> folders) {
  return std::ranges::any_of(folders, [&](auto folder) { return path.starts_with(folder); });
}

// Their debug files would make every capture larger, and a debugger can get them by build id.
bool IsDistributionsLibrary(std::string_view path) {
  return IsBelowAny(path, {"/usr/lib/", "/usr/lib64/", "/lib/", "/lib64/"}) &&
         path.find(".so") != std::string_view::npos;
}

// Version managers and Bazel's toolchains keep these outside the system's folders.
bool IsInterpreterOrLauncher(std::string_view path) {
  constexpr std::array kNames = {"sh",     "bash", "dash",  "zsh",   "busybox",  "python",
                                 "pypy",   "perl", "ruby",  "node",  "java",     "lua",
                                 "dotnet", "php",  "cmake", "ctest", "flakerec", "ninja"};
  std::string_view name = path.substr(path.rfind('/') + 1);
  name = name.substr(0, name.find_last_not_of("0123456789.") + 1);
  return std::ranges::find(kNames, name) != kNames.end();
}

// Containers often build in /usr/src or /usr/local/src.
bool IsOwnProgram(std::string_view path) {
  return !IsBelowAny(
             path, {"/bin/", "/sbin/", "/lib", "/usr/bin/", "/usr/sbin/", "/usr/lib",
                    "/usr/local/bin/", "/usr/local/sbin/", "/opt/rh/", "/snap/", "/nix/store/"}) &&
         !IsInterpreterOrLauncher(path);
}

// The real path, and then the links by which the test's command names the file.
std::vector<std::string> PathsOf(const std::string& real_path, const Manifest::Test& test) {
  constexpr size_t kMaxWords = 16;
  std::vector<std::string> paths = {real_path};
  struct stat real {};
  if (stat(real_path.c_str(), &real) != 0) return paths;
  for (size_t index = 0; index < std::min(test.command.size(), kMaxWords); ++index) {
    const std::string path = AbsolutePath(test.command[index]);
    struct stat named {};
    if (path != real_path && stat(path.c_str(), &named) == 0 && named.st_dev == real.st_dev &&
        named.st_ino == real.st_ino) {
      paths.push_back(path);
    }
  }
  return paths;
}

uint64_t BytesIn(const std::string& folder) {
  uint64_t bytes = 0;
  for (const std::string& name : ListFolder(folder)) {
    struct stat status {};
    if (stat(PathIn(folder, name).c_str(), &status) == 0) bytes += status.st_size;
  }
  return bytes;
}

}  // namespace

void ProgramList::Read(const Event& event) {
  if (const auto* exec = std::get_if<event::Exec>(&event.body)) {
    if (!first_process_) first_process_ = event.thread;
    running_[event.thread] = runs_.size();
    runs_.push_back({exec->path});
  } else if (const auto* exit = std::get_if<event::Exit>(&event.body)) {
    const auto run = running_.find(event.thread);
    if (run != running_.end() && exit->wait_status == 0) runs_[run->second].has_succeeded = true;
  }
  for (const Effect& effect : event.effects) {
    const auto* file = std::get_if<effect::CreateFile>(&effect);
    if (file != nullptr && file->path.starts_with('/')) mapped_.insert(file->path);
  }
}

std::vector<std::string> ProgramList::Files() const {
  std::vector<std::string> files(mapped_.begin(), mapped_.end());
  const std::optional<std::string> own = OwnProgram();
  std::stable_partition(files.begin(), files.end(),
                        [&](const std::string& path) { return path == own; });
  return files;
}

std::optional<std::string> ProgramList::OwnProgram() const {
  if (!first_process_) return std::nullopt;
  const Run& first = runs_[running_.at(*first_process_)];
  if (IsOwnProgram(first.path)) return first.path;
  // Of a script's programs, the last that failed, or else the last.
  const Run* found = nullptr;
  for (const Run& run : runs_) {
    if (IsOwnProgram(run.path) && (found == nullptr || found->has_succeeded || !run.has_succeeded))
      found = &run;
  }
  return found != nullptr ? std::optional(found->path) : std::nullopt;
}

Nanoseconds PackingDeadline(const RunOptions& options, OutcomeKind outcome, Nanoseconds duration) {
  // Bazel kills us 15 s after its SIGTERM. The test has had up to 5 of those, and zipping follows.
  if (outcome == OutcomeKind::kTimeout) return Now() + 5 * kSecond;
  // To overrun the runner's limit would turn a failure into a timeout.
  const std::optional<Nanoseconds> limit = RunnerTimeLimit(options);
  return Now() + std::min(30 * kSecond, limit ? (*limit - duration) / 2 : INT64_MAX);
}

void PackDebugFiles(const ProgramList& programs, const std::string& trace_folder,
                    Nanoseconds deadline, uint64_t max_bytes, Manifest& manifest) {
  symbols::DebugFilePacker packer(trace_folder, {deadline, max_bytes});
  for (const std::string& path : programs.Files()) {
    if (!IsDistributionsLibrary(path)) packer.Pack(PathsOf(path, manifest.test));
  }
  for (const std::string& warning : packer.Finish()) manifest.warnings.push_back(warning);
  manifest.trace.bytes = BytesIn(trace_folder);
}

std::optional<std::string> AdviseOnDebugInfo(const ProgramList& programs,
                                             const Manifest::Test& test) {
  const std::optional<std::string> program = programs.OwnProgram();
  if (!program || !symbols::LacksOwnDebugInfo(PathsOf(*program, test))) return std::nullopt;
  const char* remedy = test.runner == "bazel" ? "build with --copt=-g --strip=never"
                       : test.runner == "ctest"
                           ? "configure with -DCMAKE_BUILD_TYPE=RelWithDebInfo or Debug, or add -g"
                           : "compile with -g, and do not strip it";
  return program->substr(program->rfind('/') + 1) +
         " has no debug information; for lines and variables, " + remedy;
}

}  // namespace flakerec
