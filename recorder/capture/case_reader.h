#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "recorder/capture/case_log.h"
#include "recorder/capture/framework_output.h"
#include "traces_schema/event.h"

namespace flakerec {

// Follows a test's cases through a trace: by the plugin's marks in programs that link it, and by
// the output of all others.
class CaseReader {
 public:
  // Takes the trace's next event.
  void Read(const Event& event);

  // `ending` says how the test ended: "timed out".
  std::vector<Manifest::Failure> Finish(const std::string& ending);

  CaseLog& log() { return log_; }
  uint64_t writes() const { return now_.write; }

 private:
  // Of a process, whose threads share it.
  struct Program {
    bool sends_marks = false;
    CaseLog::Round round;
    std::optional<size_t> running_case;
  };

  void FollowProcesses(const Event& event);
  void ReadMark(Program& program, std::string_view mark);
  void ReadOutput(const Program& program, const Write& write);

  CaseLog log_;
  FrameworkOutput output_{log_};
  std::map<ThreadId, std::shared_ptr<Program>> programs_;
  CaseLog::Moment now_;
  bool test_ran_on_ = false;
};

}  // namespace flakerec
