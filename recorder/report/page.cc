#include "recorder/report/page.h"

#include <algorithm>

#include "recorder/capture/outcome_text.h"
#include "recorder/report/grouping.h"
#include "recorder/report/index_text.h"
#include "recorder/report/markup.h"
#include "recorder/report/timeline.h"

namespace flakerec {
namespace {

// The policy lets the page load and send nothing, whatever a test has printed.
constexpr const char* kHead = R"(<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'">
)";

std::string FailureHtml(const Manifest::Failure& failure) {
  std::string place = DescribePlace(failure);
  if (failure.iteration > 1U) place += ", in iteration " + std::to_string(*failure.iteration);
  if (failure.shuffle_seed)
    place += ", with --gtest_random_seed=" + std::to_string(*failure.shuffle_seed);
  // A newline that follows <pre> at once is dropped by the parser.
  return (place.empty() ? "" : HtmlElement("p", "place", place)) +
         HtmlElement("pre", "message", "\n" + failure.message);
}

std::string JobHtml(const Manifest::Ci& ci) {
  std::string job = HtmlText(ci.job.value_or(ci.provider.value_or("")));
  const std::string url = ci.url.value_or("");
  if (!url.starts_with("https://") && !url.starts_with("http://")) return job;
  return R"(<a rel="noreferrer" href=")" + HtmlText(url) + "\">" + job + "</a>";
}

std::string RunRow(const Index::Run& run) {
  std::string notes;
  if (run.test.shard_index) notes += "shard " + std::to_string(*run.test.shard_index + 1) + " ";
  if (run.test.run) notes += "run " + std::to_string(*run.test.run) + " ";
  if (run.ci.commit) notes += "commit " + run.ci.commit->substr(0, 10) + " ";
  if (!run.complete) notes += "(incomplete)";
  return "<tr>" + HtmlElement("td", "", run.started) + "<td>" + JobHtml(run.ci) + " " +
         HtmlText(notes) + "</td>" + HtmlElement("td", "", SizeText(run.bytes)) + "<td>" +
         (run.replay_command ? CommandHtml(*run.replay_command) : "dropped for size") +
         "</td></tr>\n";
}

std::string RunsHtml(const Index::Group& group) {
  constexpr size_t kMaxRows = 50;
  std::string rows;
  size_t count = 0;
  for (const auto* runs : {&group.captures, &group.dropped}) {
    for (const Index::Run& run : *runs) {
      if (++count <= kMaxRows) rows += RunRow(run);
    }
  }
  std::string html =
      "<table><tr><th>Started</th><th>Where</th><th>Size</th><th>Replay</th></tr>\n" + rows +
      "</table>";
  if (count > kMaxRows) html += HtmlElement("p", "note", "index.json lists the rest.");
  return SectionHtml(CountText(count, "run") + " like this", html, false);
}

std::string GroupHtml(const Index::Group& group,
                      const std::map<std::string, std::string>& overviews) {
  std::string html =
      "<article><h3>" +
      HtmlElement("span",
                  group.status == Index::Status::kConsistentlyFailing ? "status failing" : "status",
                  StatusLabel(group.status)) +
      " " + HtmlText(DescribeOutcome(group.outcome)) + " " +
      HtmlElement("span", "note", "the test " + DescribeRate(group)) + "</h3>\n";
  if (group.cause) html += HtmlElement("p", "cause", DescribeCause(*group.cause));
  if (group.failure) html += FailureHtml(*group.failure);
  if (group.not_explained)
    html += HtmlElement("p", "warning", "Not explained: " + *group.not_explained + ".");
  if (group.captures.empty()) {
    html += HtmlElement("p", "warning", "No capture of this failure fits in the size budget.");
  } else {
    html += CommandHtml(group.captures.front().replay_command.value_or(""));
    const auto overview = overviews.find(group.captures.front().path.value_or(""));
    if (overview != overviews.end()) html += overview->second;
  }
  return html + RunsHtml(group) + "</article>\n";
}

}  // namespace

std::string SectionHtml(const std::string& title, const std::string& html, bool open) {
  return std::string(open ? "<details open>" : "<details>") + HtmlElement("summary", "", title) +
         html + "</details>\n";
}

std::string CommandHtml(const std::string& command) {
  return R"(<div class="command">)" + HtmlElement("code", "", command) +
         R"(<button type="button" hidden>Copy</button></div>)";
}

std::string OverviewHtml(const RunOverview& overview, const std::string& why_html) {
  constexpr size_t kMaxFailures = 10;
  const Manifest& manifest = overview.manifest;
  std::string html;
  if (!overview.damage.empty()) html += HtmlElement("p", "warning", overview.damage);
  if (!manifest.trace.complete) html += HtmlElement("p", "warning", "This trace is incomplete.");
  for (const std::string& warning : manifest.warnings)
    html += HtmlElement("p", "warning", "Warning: " + warning);
  if (manifest.failures.size() > 1) {
    std::string others;
    for (size_t index = 1; index < std::min(manifest.failures.size(), kMaxFailures); ++index) {
      others += FailureHtml(manifest.failures[index]);
    }
    if (manifest.failures.size() > kMaxFailures)
      others += HtmlElement("p", "note", "manifest.json lists the rest.");
    html += SectionHtml(CountText(manifest.failures.size() - 1, "more failure"), others, false);
  }
  if (!why_html.empty()) html += SectionHtml("Why", why_html, true);
  if (overview.steps > 0) html += SectionHtml("Timeline", TimelineSvg(overview), true);
  if (!overview.output_end.empty()) {
    html += SectionHtml("End of the output",
                        HtmlElement("pre", "output", "\n" + overview.output_end), true);
  }
  return html;
}

std::string PageHtml(const Index& index, const std::map<std::string, std::string>& overviews) {
  std::string html =
      kHead + HtmlElement("title", "", "flakerec: " + DescribeIndex(index)) + "\n<style>" +
      kPageCss + "</style>\n</head>\n<body>\n<header><h1>flakerec</h1>" +
      HtmlElement("p", "", DescribeIndex(index)) +
      R"(<input type="search" placeholder="Filter" aria-label="Filter" hidden></header>)";
  const std::string dropped = DescribeDropped(index);
  if (!dropped.empty()) html += HtmlElement("p", "warning", "flakerec " + dropped + ".");
  for (size_t place = 0; place < index.groups.size(); ++place) {
    const Index::Group& group = index.groups[place];
    if (place == 0 || index.groups[place - 1].test != group.test)
      html += "<section>" + HtmlElement("h2", "", group.test);
    html += GroupHtml(group, overviews);
    if (place + 1 == index.groups.size() || index.groups[place + 1].test != group.test)
      html += "</section>\n";
  }
  if (!index.uncaptured.empty()) {
    std::string items;
    for (const std::string& folder : index.uncaptured) items += HtmlElement("li", "", folder);
    html +=
        SectionHtml("Failed, with no capture",
                    HtmlElement("p", "warning", "flakerec: " + AdviseOnUncaptured(index) + ".") +
                        "<ul>" + items + "</ul>",
                    true);
  }
  if (!index.skipped.empty()) {
    std::string items;
    for (const Index::Skipped& skipped : index.skipped)
      items += HtmlElement("li", "", skipped.path + ": " + skipped.reason);
    html += SectionHtml("Left out: " + CountText(index.skipped.size(), "file"),
                        "<ul>" + items + "</ul>", false);
  }
  return html +
         HtmlElement("footer", "note",
                     "Commands start from the folder that holds this page. A test is flaky if a "
                     "pass of it was seen too. A trace holds whatever the test read.") +
         "\n<script>" + kPageJs + "</script>\n</body>\n</html>\n";
}

}  // namespace flakerec
