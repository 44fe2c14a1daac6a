#include "recorder/verify/interleaving.h"

#include <algorithm>

#include "recorder/explain/replay_inspector.h"
#include "recorder/probe/probe_map.h"
#include "recorder/report/read_trace_index.h"

namespace flakerec::verify {
namespace {

using explain::Frame;

std::string WithoutFolder(const std::string& path) { return path.substr(path.rfind('/') + 1); }

std::vector<int> FromFirst(const std::set<int>& columns) {
  std::vector<int> shape;
  shape.reserve(columns.size());
  for (const int column : columns) shape.push_back(column - *columns.begin());
  return shape;
}

// A replay, for the debug information in it.
class Positions {
 public:
  explicit Positions(const OpenedCapture& capture)
      : index_(ReadTraceIndex(capture, std::nullopt)),
        files_(capture.trace_folder(), [](const std::string& /*warning*/) {}),
        inspector_(capture.trace_folder(), index_, files_, [](EventNumber /*event*/) {}) {}

  const debug::TraceIndex& index() const { return index_; }
  explain::ReplayInspector& inspector() { return inspector_; }

  // Of the innermost frame that is the user's.
  std::optional<SourcePosition> Of(const std::vector<Frame>& frames) {
    auto frame = std::ranges::find_if(frames, &Frame::is_users);
    if (frame == frames.end()) frame = std::ranges::find_if(frames, &Frame::may_be_users);
    if (frame == frames.end() || frame->function.empty()) return std::nullopt;
    const auto [lines, is_new] = columns_.try_emplace(frame->file);
    if (is_new || !lines->second.contains(frame->line))
      lines->second.merge(inspector_.info().ColumnsOfLines(*frame));
    // The compiler's copies of a function have suffixes.
    SourcePosition position{WithoutFolder(frame->file),
                            frame->function.substr(0, frame->function.find(" [clone")), frame->line,
                            frame->function_line};
    const auto line = lines->second.find(frame->line);
    if (line == lines->second.end()) return position;
    position.columns = FromFirst(line->second);
    position.indentation = *line->second.begin();
    if (std::next(line) != lines->second.end())
      position.next_columns = FromFirst(std::next(line)->second);
    return position;
  }

 private:
  debug::TraceIndex index_;
  debug::SymbolFiles files_;
  explain::ReplayInspector inspector_;
  std::map<std::string, std::map<uint64_t, std::set<int>>> columns_;
};

// A site is named by its file and its offset there.
void AddSitesOfProgram(Positions& positions, std::span<const SiteName> sites,
                       std::set<SiteName>& placed,
                       std::map<SourcePosition, std::set<SiteName>>& by_position) {
  explain::DebugInfo& info = positions.inspector().info();
  for (const debug::LoadedImage& image : std::vector(info.images())) {
    const uint64_t first = ProbeMap::NameOfFile(image.file->path());
    for (const SiteName site : sites) {
      const Address address(image.code_shift + (Raw(site) - first));
      if (!image.range.Contains(address) || !placed.insert(site).second) continue;
      if (const auto position = positions.Of(info.FramesAt(address)))
        by_position[*position].insert(site);
    }
  }
}

}  // namespace

std::vector<Step> ReadInterleaving(const OpenedCapture& capture,
                                   const explain::Explanation& explanation) {
  constexpr size_t kMostSteps = 4;
  Positions positions(capture);
  const debug::NamedPlace& failure = positions.index().failure;
  for (const explain::Finding& finding : explanation.findings) {
    std::vector<Step> steps;
    std::map<ThreadId, int> roles;
    for (const explain::Stack& stack : finding.stacks) {
      if (steps.size() == kMostSteps) break;
      if (stack.event)
        positions.inspector().GoTo(stack.thread, *stack.event);
      else
        positions.inspector().GoTo(failure.program, failure.place);
      if (const auto position = positions.Of(stack.frames))
        steps.push_back({roles.try_emplace(stack.thread, roles.size()).first->second, *position});
    }
    if (roles.size() > 1) return steps;
  }
  return {};
}

void FindSteps(std::vector<Step>& steps, const OpenedCapture& survey,
               std::span<const SiteName> sites) {
  Positions positions(survey);
  std::set<SiteName> placed;
  std::map<SourcePosition, std::set<SiteName>> by_position;
  const std::vector<debug::Program>& programs = positions.index().programs;
  for (size_t index = 0; index < programs.size() && placed.size() < sites.size(); ++index) {
    positions.inspector().GoTo(index, {programs[index].last_event});
    AddSitesOfProgram(positions, sites, placed, by_position);
  }
  std::vector<SourcePosition> candidates;
  candidates.reserve(by_position.size());
  for (const auto& [position, its_sites] : by_position) candidates.push_back(position);
  for (Step& step : steps) {
    for (const size_t index : FindAgain(step.position, candidates)) {
      const std::set<SiteName>& found = by_position.at(candidates[index]);
      step.new_position = candidates[index];
      step.sites.insert(found.begin(), found.end());
    }
  }
}

}  // namespace flakerec::verify
