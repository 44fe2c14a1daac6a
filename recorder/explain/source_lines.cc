#include "recorder/explain/source_lines.h"

#include <algorithm>
#include <array>
#include <filesystem>
#include <map>
#include <sstream>
#include <stdexcept>

#include "recorder/os/folders.h"
#include "traces_schema/plain_file.h"

namespace flakerec::explain {
namespace {

bool IsSource(const std::filesystem::path& path) {
  constexpr std::array kExtensions = {".c",  ".cc",  ".cpp", ".cxx", ".c++", ".C",   ".cppm", ".h",
                                      ".hh", ".hpp", ".hxx", ".inc", ".inl", ".ipp", ".tcc"};
  return std::ranges::count(kExtensions, path.extension().string()) != 0;
}

std::vector<std::string> ReadLines(const Frame& frame) {
  constexpr uint64_t kLargest = 16 << 20;
  std::vector<std::string> paths = {frame.file.starts_with('/') ? frame.file
                                                                : PathIn(frame.folder, frame.file)};
  for (size_t start = frame.file.starts_with('/') ? 1 : 0;
       start != std::string::npos + 1 || paths.size() == 1;
       start = frame.file.find('/', start) + 1) {
    paths.push_back("./" + frame.file.substr(start));
  }
  for (const std::string& path : paths) {
    std::error_code error;
    const std::filesystem::path real = std::filesystem::canonical(path, error);
    if (error || !IsSource(real)) continue;
    try {
      std::istringstream text(ReadWholeFile(real, kLargest));
      std::vector<std::string> lines;
      for (std::string line; std::getline(text, line);) lines.push_back(line);
      return lines;
    } catch (const std::runtime_error&) {
      // Another path may do.
    }
  }
  return {};
}

std::string Tidy(std::string line) {
  constexpr size_t kLongest = 200;
  if (line.ends_with('\r')) line.pop_back();
  std::ranges::replace(line, '\t', ' ');
  if (line.size() > kLongest) line.erase(kLongest).append("...");
  return line;
}

}  // namespace

void AddSourceLines(Explanation& explanation) {
  std::map<std::string, std::vector<std::string>> files;
  for (Finding& finding : explanation.findings) {
    for (Stack& stack : finding.stacks) {
      const Frame* frame = stack.UsersFrame();
      if (frame == nullptr) continue;
      const auto [file, is_new] = files.try_emplace(frame->file);
      if (is_new) file->second = ReadLines(*frame);
      const std::vector<std::string>& lines = file->second;
      if (frame->line == 0 || frame->line > lines.size()) continue;
      for (uint64_t number = std::max<uint64_t>(frame->line - 1, 1);
           number <= std::min(frame->line + 1, lines.size()); ++number)
        stack.source.push_back({number, Tidy(lines[number - 1])});
    }
  }
}

}  // namespace flakerec::explain
