#include "recorder/explain/sanitizer_report.h"

#include <algorithm>
#include <cstdlib>
#include <sstream>

#include "recorder/report/markup.h"

namespace flakerec::explain {
namespace {

constexpr auto kNone = std::string_view::npos;

std::string_view Trimmed(std::string_view text) {
  text.remove_prefix(std::min(text.find_first_not_of(' '), text.size()));
  return text.substr(0, text.find_last_not_of(" :") + 1);
}

std::string_view TakeLastWord(std::string_view& text) {
  const size_t space = text.rfind(' ');
  const std::string_view word = text.substr(space + 1);
  text = Trimmed(text.substr(0, space == kNone ? 0 : space));
  return word;
}

void ReadPosition(std::string_view word, Frame& frame) {
  const size_t colon = word.find(':');
  frame.file = word.substr(0, colon);
  if (colon != kNone)
    frame.line = std::strtoull(std::string(word.substr(colon + 1)).c_str(), nullptr, 10);
}

// "#1 0x4f10 in Run(int) a.cc:12:3", "#1 Run(int) a.cc:12 (test+0x4f10)" or "#1 0x4f10
// (/bin/test+0x4f10)"
Frame ParseFrame(std::string_view line) {
  Frame frame;
  line = Trimmed(line.substr(0, line.find(" (BuildId")));
  line = Trimmed(line.substr(std::min(line.find(' '), line.size())));
  if (line.starts_with("0x")) line = Trimmed(line.substr(std::min(line.find(' '), line.size())));
  if (line.starts_with("in ")) line.remove_prefix(3);
  if (const size_t plus = line.rfind("+0x"); plus != kNone && line.ends_with(')')) {
    frame.address = Address(std::strtoull(std::string(line.substr(plus + 1)).c_str(), nullptr, 16));
    const std::string_view word = TakeLastWord(line);
    const std::string_view path = word.substr(1, word.rfind('+') - 1);
    frame.module = path.substr(path.rfind('/') + 1);
  }
  if (line.ends_with("<null>")) {
    TakeLastWord(line);
  } else if (!line.empty() && line.back() >= '0' && line.back() <= '9' &&
             line.rfind(':') > line.rfind(' ') + 1) {
    ReadPosition(TakeLastWord(line), frame);
  }
  if (line != "<null>") frame.function = line.substr(0, line.find('(', 1));
  return frame;
}

bool IsRuntimes(const Frame& frame) {
  const auto has = [](const std::string& text, const char* part) {
    return text.find(part) != std::string::npos;
  };
  return has(frame.file, "libsanitizer/") || has(frame.file, "compiler-rt/") ||
         has(frame.module, "san.so") || frame.function.starts_with("__interceptor_") ||
         frame.function.starts_with("__tsan") || frame.function.starts_with("__asan");
}

}  // namespace

std::optional<size_t> FindSanitizerReport(std::string_view output) {
  size_t first = kNone;
  for (const char* start : {"ERROR: AddressSanitizer", "ERROR: LeakSanitizer",
                            "ERROR: ThreadSanitizer", "WARNING: ThreadSanitizer",
                            "WARNING: MemorySanitizer", "ERROR: UndefinedBehaviorSanitizer"}) {
    first = std::min(first, output.find(start));
  }
  if (const size_t error = output.find(": runtime error: "); error < first)
    first = output.rfind('\n', error) + 1;
  return first != kNone ? std::optional(first) : std::nullopt;
}

SanitizerReport ParseSanitizerReport(std::string_view text) {
  constexpr size_t kMostStacks = 3;  // Both accesses, and the allocation. The rest is of threads.
  std::istringstream lines(PlainText(text));
  std::string line;
  std::getline(lines, line);
  SanitizerReport report;
  if (const size_t error = line.find(": runtime error: "); error != kNone) {
    report = {"UndefinedBehaviorSanitizer" + line.substr(line.find(':', error + 1)),
              {{"here", {}, std::nullopt, {Frame()}}}};
    ReadPosition(line.substr(0, error), report.stacks[0].frames[0]);
    return report;
  }
  line.erase(0, line.find(' ') + 1);
  report.title = line.substr(0, std::min({line.find(" (pid="), line.find(" on address"),
                                          line.find(" (pc "), line.find(" on 0x")}));
  for (std::string label = "here"; std::getline(lines, line) && !line.starts_with("SUMMARY: ");) {
    const std::string_view words = Trimmed(line);
    if (words.starts_with("#0 ")) {
      if (report.stacks.size() == kMostStacks || label.find(" created by ") != kNone) break;
      report.stacks.push_back({label, {}, std::nullopt, {}});
    }
    if (!words.starts_with('#')) {
      if (!words.empty() && !words.starts_with("==")) label = words;
    } else if (const Frame frame = ParseFrame(words);
               !report.stacks.empty() && !IsRuntimes(frame)) {
      report.stacks.back().frames.push_back(frame);
    }
  }
  return report;
}

}  // namespace flakerec::explain
