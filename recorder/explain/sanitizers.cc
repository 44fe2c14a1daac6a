#include "recorder/capture/event_output.h"
#include "recorder/explain/explainers.h"
#include "recorder/explain/sanitizer_report.h"
#include "traces_schema/trace_reader.h"

namespace flakerec::explain {
namespace {

struct Printed {
  std::string text;
  ThreadId thread{};
  EventNumber event{};
};

std::optional<Printed> ReadReport(const OpenedCapture& capture) {
  constexpr size_t kLongestReport = 256 << 10;
  constexpr size_t kLongestLine = 4096;
  std::optional<Printed> report;
  std::string recent;
  TraceReader trace(capture.trace_folder());
  while (const std::optional<Event> event = trace.Next()) {
    ForEachOutput(*event, [&](const Write& write) {
      if (write.stream != Stream::kStderr) return;
      if (report && report->text.size() < kLongestReport) report->text += write.text;
      if (report) return;
      recent += write.text;
      if (const auto start = FindSanitizerReport(recent))
        report = {recent.substr(*start), event->thread, trace.event_number()};
      recent.erase(0, std::max(recent.rfind('\n') + 1,
                               recent.size() - std::min(recent.size(), kLongestLine)));
    });
  }
  return report;
}

// A runtime that has found no symbolizer prints offsets alone.
void AddSymbols(Stack& stack, ReplayInspector& inspector) {
  std::vector<Frame> frames;
  for (const Frame& frame : stack.frames) {
    const auto code = frame.file.empty()
                          ? inspector.info().AddressIn(frame.module, frame.address.value())
                          : std::nullopt;
    std::ranges::copy(code ? inspector.FramesAt({*code}) : std::vector{frame},
                      std::back_inserter(frames));
  }
  stack.frames = std::move(frames);
}

}  // namespace

// A sanitizer knows what it has seen, and its runtime's own accesses would only mislead.
void ExplainSanitizers(ExplainContext& context) {
  const std::optional<Printed> printed = ReadReport(context.capture);
  if (!printed) return;
  SanitizerReport report = ParseSanitizerReport(printed->text);
  context.inspector.GoTo(printed->thread, printed->event);
  Finding finding{"sanitizer", true, report.title, std::nullopt, std::move(report.stacks),
                  report.title};
  for (Stack& stack : finding.stacks) {
    AddSymbols(stack, context.inspector);
    const bool is_first = &stack == &finding.stacks.front();
    if (is_first) std::tie(stack.thread, stack.event) = std::tie(printed->thread, printed->event);
    finding.text += (is_first ? ", at " : " and ") + stack.Place();
  }
  finding.text += ".";
  // By default, a test goes on after undefined behaviour, and may fail for another reason.
  const bool may_be_harmless =
      report.title.starts_with("Undefined") && !context.capture.manifest().failures.empty() &&
      context.inspector.trace_index().failure.place.event > printed->event &&
      !context.inspector.trace_index().failure_file.empty();
  finding.is_observed = context.has_cause = !may_be_harmless;
  context.explanation.findings.push_back(std::move(finding));
}

}  // namespace flakerec::explain
