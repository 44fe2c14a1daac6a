// Marks GoogleTest's cases and failures in the trace. Linking this file installs it.

#include <gtest/gtest.h>

#include <string>

#include "recorder_link.h"

// Weak, so that a program whose shared libraries link the plugin too gets one listener.
extern "C" {
[[gnu::weak, gnu::visibility("default")]] bool flakerec_listener_installed = false;
}

namespace flakerec {
namespace plugin {
namespace {

// Adds to the XML element of whatever is running: a case, else a suite, else the program.
void RecordCaptureLocation() {
  const CaptureLocation location = AskCaptureLocation();
  testing::Test::RecordProperty("flakerec_capture", location.path);
  testing::Test::RecordProperty("flakerec_replay", location.replay_command);
}

// With Abseil, a flag is no plain variable. Before 1.12, there is no macro that reads both kinds.
bool IsShuffled() {
#ifdef GTEST_FLAG_GET
  return GTEST_FLAG_GET(shuffle);
#else
  return testing::GTEST_FLAG(shuffle);
#endif
}

class Listener : public testing::EmptyTestEventListener {
 public:
  void OnTestIterationStart(const testing::UnitTest& tests, int iteration) override {
    SendMark(kIteration, {std::to_string(iteration + 1),
                          IsShuffled() ? std::to_string(tests.random_seed()) : ""});
  }

  void OnTestStart(const testing::TestInfo& test) override {
    SendMark(kCaseStart, {std::string(test.test_suite_name()) + "." + test.name()});
  }

  // Runs on the failing thread with GoogleTest's mutex held, so it must not call GoogleTest.
  void OnTestPartResult(const testing::TestPartResult& part) override {
    if (!part.failed()) return;
    SendMark(kFailure,
             {part.file_name() != nullptr ? part.file_name() : "",
              part.line_number() >= 0 ? std::to_string(part.line_number()) : "", part.message()});
  }

  void OnTestEnd(const testing::TestInfo& test) override {
    const testing::TestResult& result = *test.result();
    SendMark(kCaseEnd, {result.Failed() ? kFailed : result.Skipped() ? kSkipped : kPassed});
    if (result.Failed()) NoteFailure();
  }

  void OnTestSuiteEnd(const testing::TestSuite& suite) override {
    if (suite.ad_hoc_test_result().Failed()) NoteFailure();
  }

  // With --gtest_repeat the XML shows the last iteration alone, which may have passed.
  void OnEnvironmentsTearDownEnd(const testing::UnitTest& tests) override {
    if (has_failed_ || tests.Failed()) NoteFailure();
  }

 private:
  void NoteFailure() {
    has_failed_ = true;
    RecordCaptureLocation();
  }

  bool has_failed_ = false;
};

bool InstallListener() {
  if (flakerec_listener_installed || !IsRecorded()) return false;
  flakerec_listener_installed = true;
  testing::UnitTest::GetInstance()->listeners().Append(new Listener);
  return true;
}

[[gnu::unused]] const bool kInstalled = InstallListener();

}  // namespace
}  // namespace plugin
}  // namespace flakerec
