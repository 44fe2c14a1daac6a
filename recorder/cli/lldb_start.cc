#include "recorder/cli/lldb_start.h"

#include <algorithm>
#include <filesystem>
#include <map>
#include <optional>
#include <vector>

#include "recorder/capture/console.h"
#include "recorder/capture/runner.h"
#include "recorder/explain/users_code.h"
#include "recorder/os/folders.h"

namespace flakerec {
namespace {

using Path = std::filesystem::path;

Registers HaltedRegisters(gdb::Session& session) {
  return session.now().RegistersOf(session.halt().thread);
}

// The current folder, the roots of its checkout, and Bazel's links there.
std::vector<Path> SourceRoots() {
  const Path start =
      Path(AbsolutePath(EnvironmentValue("BUILD_WORKING_DIRECTORY").value_or(".")) + "/")
          .lexically_normal()
          .parent_path();
  std::vector<Path> roots = {start};
  for (Path folder = start; folder.has_relative_path();) {
    folder = folder.parent_path();
    if (Exists(folder / ".git") || Exists(folder / "WORKSPACE") || Exists(folder / "MODULE.bazel"))
      roots.push_back(folder);
  }
  for (const Path& root : std::vector(roots)) {
    const Path link = root / ("bazel-" + root.filename().string());
    if (Exists(link)) roots.push_back(link);
  }
  return roots;
}

// The start of `source`, and the root that has the longest rest of it.
std::optional<std::pair<std::string, std::string>> Relocate(const std::string& source,
                                                            const std::vector<Path>& roots) {
  for (size_t tail = source.starts_with('/') ? 1 : 0;;) {
    for (const Path& root : roots) {
      if (Exists(root / source.substr(tail)))
        return std::pair(tail == 0 ? "." : source.substr(0, std::max<size_t>(tail - 1, 1)), root);
    }
    tail = source.find('/', tail) + 1;
    if (tail == 0) return std::nullopt;
  }
}

// LLDB runs what is between backticks, even in quotes, and the capture chooses its paths.
bool IsQuotable(const std::string& text) {
  return std::ranges::none_of(
      text, [](uint8_t c) { return c < ' ' || c == 0x7f || c == '"' || c == '`' || c == '\\'; });
}

std::string MapSources(const std::vector<std::string>& sources) {
  const std::vector<Path> roots = SourceRoots();
  std::map<std::string, std::string, std::greater<>> moves;  // The longer of two prefixes first.
  bool has_complained = false;
  for (const std::string& recorded : sources) {
    const std::string source = Path(recorded).lexically_normal();
    if (Exists(source)) continue;
    const auto move = Relocate(source, roots);
    if (move && IsQuotable(move->first + move->second)) {
      moves.insert(*move);
    } else if (!std::exchange(has_complained, true)) {
      Say("found no source for " + source + ", nor for any tail of that path, in " +
          roots.front().string() + ". Start in the checkout, or set target.source-map");
    }
  }
  std::string commands;
  for (const auto& [from, to] : moves)
    commands += "settings append target.source-map \"" + from + "\" \"" + to + "\"\n";
  return commands;
}

}  // namespace

void MoveToUsersCode(gdb::Session& session, bool at_failure,
                     const std::optional<std::string>& case_name) {
  const std::string& file = session.trace_index().failure_file;
  std::optional<Address> callers_stack;
  std::optional<Address> body;
  {
    explain::DebugInfo info(session.now().process(), session.symbol_files());
    if (at_failure && !file.empty())
      callers_stack = explain::FindCallFrom(info, HaltedRegisters(session), file);
    if (case_name) body = explain::FindTestBody(info, *case_name);
  }
  if (callers_stack) session.GoBackToCall(*callers_stack);
  if (body) session.RunTo(*body);
  session.TakeJump();
}

std::string LldbScript(gdb::Session& session, bool selects_users_frame, const std::string& socket) {
  explain::DebugInfo info(session.now().process(), session.symbol_files());
  const Registers registers = HaltedRegisters(session);
  // With no look-up, LLDB reads only the capture's files, and so counts the frames as we do.
  return "settings set symbols.enable-external-lookup false\n"
         "settings set target.load-script-from-symbol-file false\n"
         "settings set plugin.process.gdb-remote.packet-timeout 86400\n"
         "command regex monitor 's/(.*)/process plugin packet monitor %1/'\n" +
         MapSources(explain::UsersSourcePaths(info, registers)) +
         "process connect --plugin gdb-remote unix-connect://" + socket + "\nframe select " +
         std::to_string(selects_users_frame ? explain::UsersFrameNumber(info, registers) : 0) +
         "\n";
}

}  // namespace flakerec
