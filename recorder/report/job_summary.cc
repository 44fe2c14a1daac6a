#include "recorder/report/job_summary.h"

#include <string_view>

#include "recorder/capture/outcome_text.h"
#include "recorder/os/folders.h"
#include "recorder/report/grouping.h"
#include "recorder/report/index_text.h"
#include "recorder/report/markup.h"

namespace flakerec {
namespace {

constexpr size_t kMaxMessageBytes = 2000;

std::string ShortMessage(const Manifest::Failure& failure) {
  return failure.message.substr(0, kMaxMessageBytes);
}

// `special` are the characters that would end this part of a workflow command.
std::string Escape(std::string_view text, std::string_view special) {
  constexpr std::string_view kDigits = "0123456789ABCDEF";
  std::string escaped;
  for (const char c : PlainText(text)) {
    if (special.find(c) == std::string_view::npos) {
      escaped += c;
    } else {
      escaped += {'%', kDigits[c >> 4], kDigits[c & 0xf]};
    }
  }
  return escaped;
}

std::string Property(std::string_view text) { return Escape(text, "%\n:,"); }

std::string PositionProperties(const std::optional<std::string>& path, std::optional<uint64_t> line,
                               const std::string& workspace) {
  std::string_view file = path ? path->c_str() : "";
  const std::string prefix = PathIn(workspace, "");
  if (file.starts_with(prefix)) file.remove_prefix(prefix.size());
  if (file.starts_with("./")) file.remove_prefix(2);
  if (file.empty()) return "";
  return "file=" + Property(file) + "," + (line ? "line=" + std::to_string(*line) + "," : "");
}

std::string GroupMarkdown(const Index::Group& group) {
  std::string text = "\n### " + MarkdownCode(group.test) + "\n\n**" + StatusLabel(group.status) +
                     "**: " + DescribeRate(group) + ". In " +
                     std::to_string(group.captures.size() + group.dropped.size()) + " it " +
                     DescribeOutcome(group.outcome) + ".\n\n";
  if (group.cause) text += MarkdownCode(DescribeCause(*group.cause)) + "\n\n";
  if (group.not_explained) text += "Not explained: " + MarkdownCode(*group.not_explained) + "\n\n";
  if (group.failure) {
    const std::string place = DescribePlace(*group.failure);
    if (!place.empty()) text += "In " + MarkdownCode(place) + ":\n\n";
    text += MarkdownBlock(ShortMessage(*group.failure)) + "\n";
  }
  if (group.captures.empty()) return text + "No capture of it fits in the size budget.\n";
  return text + "In the downloaded folder:\n\n" +
         MarkdownBlock(group.captures.front().replay_command.value_or(""));
}

}  // namespace

std::string SummaryMarkdown(const Index& index) {
  constexpr size_t kMaxBytes = 512 << 10;  // Half of what GitHub accepts for a step's summary.
  std::string text = "## flakerec: " + DescribeIndex(index) + "\n";
  const std::string dropped = DescribeDropped(index);
  if (!dropped.empty()) text += "\nflakerec " + dropped + ".\n";
  if (!index.uncaptured.empty()) text += "\n" + MarkdownCode(AdviseOnUncaptured(index)) + "\n";
  for (const Index::Group& group : index.groups) {
    if (group.status == Index::Status::kPassed) continue;
    const std::string part = GroupMarkdown(group);
    if (text.size() + part.size() > kMaxBytes)
      return text + "\n`index.html` has the other failures.\n";
    text += part;
  }
  return text;
}

std::string GitHubAnnotations(const Index& index, const std::string& workspace) {
  std::string lines;
  for (const Index::Group& group : index.groups) {
    if (group.status == Index::Status::kPassed) continue;
    lines += group.status == Index::Status::kFlaky ? "::warning " : "::error ";
    std::string message = "The test " + DescribeOutcome(group.outcome) + ".";
    const auto& failure = group.failure;
    if (failure)
      message =
          (failure->test_case.empty() ? "" : failure->test_case + ": ") + ShortMessage(*failure);
    if (group.cause && group.cause->file) {
      lines += PositionProperties(group.cause->file, group.cause->line, workspace);
    } else if (failure) {
      lines += PositionProperties(failure->file, failure->line, workspace);
    }
    if (group.cause) message.insert(0, DescribeCause(*group.cause) + "\n");
    if (!group.captures.empty())
      message += "\nTo replay: " + group.captures.front().replay_command.value_or("");
    lines += "title=" + Property(group.test + " is " + StatusLabel(group.status)) +
             "::" + Escape(message, "%\n") + "\n";
  }
  return lines;
}

}  // namespace flakerec
