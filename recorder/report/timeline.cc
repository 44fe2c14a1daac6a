#include "recorder/report/timeline.h"

#include <algorithm>
#include <array>
#include <vector>

#include "recorder/capture/outcome_text.h"
#include "recorder/report/markup.h"

namespace flakerec {
namespace {

using Span = RunOverview::Span;
using std::to_string;

constexpr uint64_t kLabelWidth = 200;
constexpr uint64_t kPlotWidth = 720;
constexpr uint64_t kRowHeight = 22;
constexpr uint64_t kCharacterWidth = 7;
constexpr size_t kMaxThreads = 16;
constexpr std::array kResultNames = {"unfinished", "passed", "failed", "skipped"};

// In a long run, the part that leads up to the first failure.
Span Window(const RunOverview& overview) {
  constexpr uint64_t kMaxSteps = kPlotWidth / 2;
  const uint64_t focus =
      overview.failures.empty() ? overview.steps : overview.failures.front().step;
  const uint64_t last = std::min(overview.steps, std::max(focus + kMaxSteps / 10, kMaxSteps));
  return {last - std::min(last, kMaxSteps) + 1, last};
}

class Drawing {
 public:
  explicit Drawing(const RunOverview& overview) : overview_(overview), window_(Window(overview)) {}

  std::string Draw() {
    if (!overview_.cases.empty()) DrawCases();
    std::vector<const RunOverview::Thread*> threads;
    for (const RunOverview::Thread& thread : overview_.threads) {
      if (Shows(thread.life)) threads.push_back(&thread);
    }
    const size_t hidden = threads.size() - std::min(threads.size(), kMaxThreads);
    if (hidden > 0) {
      std::stable_partition(threads.begin(), threads.end(), [&](const RunOverview::Thread* thread) {
        return !overview_.failures.empty() && thread->id == overview_.failures.front().thread;
      });
      threads.resize(kMaxThreads);
    }
    for (const RunOverview::Thread* thread : threads) DrawThread(*thread);
    std::string caption = "Steps " + to_string(window_.first) + " to " + to_string(window_.last) +
                          " of " + to_string(overview_.steps) +
                          ", in order. A step is a thread switch or a write.";
    if (hidden > 0) caption += " Not shown: " + CountText(hidden, "thread") + ".";
    Text(kLabelWidth, "caption", caption);
    return R"(<svg class="timeline" role="img" aria-label="Timeline" viewBox="0 0 )" +
           to_string(kLabelWidth + kPlotWidth) + " " + to_string(top_ + kRowHeight) + "\">" + svg_ +
           "</svg>\n";
  }

 private:
  bool Shows(Span span) const { return span.last >= window_.first && span.first <= window_.last; }

  // Where `step` starts.
  uint64_t X(uint64_t step) const {
    return kLabelWidth + (std::clamp(step, window_.first, window_.last + 1) - window_.first) *
                             kPlotWidth / (window_.last + 1 - window_.first);
  }

  uint64_t Width(Span span) const {
    return std::max<uint64_t>(X(span.last + 1) - X(span.first), 2) - 1;
  }

  void Bar(Span span, uint64_t height, const std::string& style, const std::string& title) {
    if (!Shows(span)) return;
    svg_ += "<rect class=\"" + style + "\" x=\"" + to_string(X(span.first)) + "\" y=\"" +
            to_string(top_ + (kRowHeight - height) / 2) + "\" width=\"" + to_string(Width(span)) +
            "\" height=\"" + to_string(height) + "\">" +
            (title.empty() ? "" : HtmlElement("title", "", title)) + "</rect>";
  }

  void Text(uint64_t x, const std::string& style, const std::string& text) {
    svg_ += "<text class=\"" + style + "\" x=\"" + to_string(x) + "\" y=\"" + to_string(top_ + 15) +
            "\">" + HtmlText(text) + "</text>";
  }

  void DrawCases() {
    Text(0, "label", "cases");
    for (const RunOverview::Case& run : overview_.cases) {
      const std::string result = kResultNames[static_cast<size_t>(run.result)];
      Bar(run.span, kRowHeight - 4, result, run.name + ": " + result);
      const size_t room = Width(run.span) / kCharacterWidth;
      if (!Shows(run.span) || room < 5) continue;
      const std::string name =
          run.name.size() < room ? run.name : run.name.substr(run.name.find('.') + 1);
      Text(X(run.span.first) + 4, "name",
           name.size() < room ? name : name.substr(0, room - 2) + "…");
    }
    top_ += kRowHeight;
  }

  void DrawThread(const RunOverview::Thread& thread) {
    Text(0, "label",
         (to_string(Raw(thread.id)) + " " + thread.program)
             .substr(0, kLabelWidth / kCharacterWidth - 2));
    Bar(thread.life, 2, "life", "");
    for (const Span& turn : thread.turns) Bar(turn, 10, "turn", "");
    for (const RunOverview::Failure& failure : overview_.failures) {
      if (failure.thread != thread.id) continue;
      Bar({failure.step, failure.step}, kRowHeight - 4, "failed",
          DescribePlace(failure.details) + ", event " + to_string(failure.details.event));
    }
    top_ += kRowHeight;
  }

  const RunOverview& overview_;
  Span window_;
  uint64_t top_ = 0;
  std::string svg_;
};

}  // namespace

std::string TimelineSvg(const RunOverview& overview) {
  return overview.steps == 0 ? "" : Drawing(overview).Draw();
}

}  // namespace flakerec
