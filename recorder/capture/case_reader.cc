#include "recorder/capture/case_reader.h"

#include <algorithm>
#include <utility>

#include "gtest_plugin/protocol.h"
#include "recorder/capture/event_output.h"
#include "recorder/os/numbers.h"

namespace flakerec {
namespace {

std::string_view TakeField(std::string_view& mark) {
  const std::string_view field = mark.substr(0, mark.find('\0'));
  mark.remove_prefix(std::min(field.size() + 1, mark.size()));
  return field;
}

CaseLog::Result ResultNamed(std::string_view name) {
  if (name == plugin::kFailed) return CaseLog::Result::kFailed;
  return name == plugin::kSkipped ? CaseLog::Result::kSkipped : CaseLog::Result::kPassed;
}

}  // namespace

void CaseReader::Read(const Event& event) {
  now_.event = EventNumber{Raw(now_.event) + 1};
  if (const auto* end = std::get_if<event::End>(&event.body)) {
    test_ran_on_ = end->reason == event::EndReason::kRecordingStopped;
  } else {
    now_.thread = event.thread;
  }
  FollowProcesses(event);
  if (const auto* signal = std::get_if<event::Signal>(&event.body);
      signal != nullptr && signal->handled) {
    log_.NoteSignal({now_.event, now_.thread, 0, now_.write, {}, true});
  }
  ForEachOutput(event, [&](const Write& write) {
    ++now_.write;
    now_.buffered_calls = write.buffered_calls;
    log_.MoveTo(now_);
    std::shared_ptr<Program>& program = programs_[event.thread];
    if (!program) program = std::make_shared<Program>();
    if (write.stream == Stream::kMarks) return ReadMark(*program, write.text);
    ReadOutput(*program, write);
  });
}

std::vector<Manifest::Failure> CaseReader::Finish(const std::string& ending) {
  log_.MoveTo(now_);
  output_.Finish();
  if (!test_ran_on_) log_.BlameRunningCases(ending);
  std::vector<Manifest::Failure> failures;
  for (CaseLog::Failure& failure : log_.failures()) {
    std::string& message = failure.details.message;
    message.erase(message.find_last_not_of('\n') + 1);
    failures.push_back(failure.details);
  }
  return failures;
}

void CaseReader::FollowProcesses(const Event& event) {
  if (const auto* spawn = std::get_if<event::Spawn>(&event.body)) {
    std::shared_ptr<Program>& parent = programs_[spawn->parent];
    if (!parent) parent = std::make_shared<Program>();
    programs_[event.thread] = spawn->shares_memory ? parent : std::make_shared<Program>(*parent);
  } else if (std::holds_alternative<event::Exec>(event.body) ||
             std::holds_alternative<event::Exit>(event.body)) {
    programs_.erase(event.thread);
  }
}

void CaseReader::ReadMark(Program& program, std::string_view mark) {
  program.sends_marks = true;
  const std::string_view kind = TakeField(mark);
  if (kind == plugin::kIteration) {
    program.round.iteration = ParseNumber(TakeField(mark));
    program.round.shuffle_seed = ParseNumber(TakeField(mark));
  } else if (kind == plugin::kCaseStart) {
    program.running_case = log_.StartCase(std::string(mark), program.round);
  } else if (kind == plugin::kCaseEnd) {
    const std::optional<size_t> index = std::exchange(program.running_case, std::nullopt);
    if (index) log_.EndCase(*index, ResultNamed(TakeField(mark)));
  } else if (kind == plugin::kFailure) {
    std::optional<std::string> file(TakeField(mark));
    if (file->empty()) file.reset();
    const std::optional<uint64_t> line = ParseNumber(TakeField(mark));
    log_.AddFailure(program.running_case, program.round, std::move(file), line, std::string(mark));
  }
}

void CaseReader::ReadOutput(const Program& program, const Write& write) {
  if (!program.sends_marks) return output_.Feed(write);
  if (write.stream != Stream::kStderr || !program.running_case) return;
  // The last line so far, with its end if it has one.
  std::string& line = log_.cases()[*program.running_case].last_error_line;
  line += write.text;
  const size_t last_start = line.rfind('\n', line.find_last_not_of('\n'));
  line.erase(0, last_start + 1);
  line.erase(0, line.size() - std::min(line.size(), CaseLog::kMaxTextBytes));
}

}  // namespace flakerec
