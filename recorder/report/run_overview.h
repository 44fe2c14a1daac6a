#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "recorder/capture/case_log.h"
#include "recorder/capture/opened_capture.h"

namespace flakerec {

// What a trace shows without a replay. Its steps are the moments at which the running thread
// changes or the test writes: they give the order of things, and not their duration.
struct RunOverview {
  struct Span {
    uint64_t first = 0;
    uint64_t last = 0;
  };
  struct Thread {
    ThreadId id{};
    std::string program;
    Span life;
    std::vector<Span> turns;
  };
  struct Case {
    std::string name;
    CaseLog::Result result = CaseLog::Result::kRunning;
    Span span;
  };
  struct Failure {
    Manifest::Failure details;
    ThreadId thread{};
    uint64_t step = 0;
  };

  Manifest manifest;
  uint64_t steps = 0;
  std::vector<Thread> threads;
  std::vector<Case> cases;
  std::vector<Failure> failures;
  std::string output_end;
  std::string damage;  // Why the overview ends early, if it does.
};

RunOverview ReadRunOverview(const OpenedCapture& capture);

}  // namespace flakerec
