#include "recorder/symbols/own_debug_info.h"

#include <algorithm>
#include <array>
#include <stdexcept>
#include <string_view>

#include "recorder/symbols/compile_units.h"
#include "recorder/symbols/debug_file_finder.h"

namespace flakerec::symbols {
namespace {

// Start-up files, sanitizers and test frameworks often come built with -g, and bring their units
// into a program that is not.
bool IsFromRuntime(std::string_view source) {
  constexpr std::array kMarks = {"/compiler-rt/", "/libsanitizer/", "/libgcc/",  "/libstdc++-v3/",
                                 "/libcxx/",      "/libcxxabi/",    "/sysdeps/", "/csu/",
                                 "/src/gtest",    "/src/gmock"};
  return std::ranges::any_of(
      kMarks, [&](const char* mark) { return source.find(mark) != std::string_view::npos; });
}

}  // namespace

bool LacksOwnDebugInfo(const std::vector<std::string>& paths) {
  // Runtimes have less than this, and reading more would delay the verdict.
  constexpr uint64_t kMaxRuntimeBytes = 16 << 20;
  const std::optional<HostFile> program = HostFile::Open(paths.front());
  if (!program) return false;
  try {
    const Section* info = program->sections.Find(".debug_info");
    if (info == nullptr) return !DebugFileFinder(paths).FindSeparateFile(program->sections);
    if (info->header.sh_size > kMaxRuntimeBytes) return false;
    CompileUnits units(program->sections);
    return std::ranges::all_of(units.all(), [&](const CompileUnit& unit) {
      return IsFromRuntime(units.Text(unit.folder) + "/" + units.Text(unit.name));
    });
  } catch (const std::exception&) {
    return false;
  }
}

}  // namespace flakerec::symbols
