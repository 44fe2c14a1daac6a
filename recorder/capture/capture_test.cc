#include <gtest/gtest.h>
#include <minizip/zip.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstdlib>
#include <string>
#include <utility>
#include <vector>

#include "recorder/capture/case_reader.h"
#include "recorder/capture/opened_capture.h"
#include "recorder/capture/quoting.h"
#include "recorder/capture/runner.h"
#include "recorder/capture/save_capture.h"
#include "recorder/capture/signal_relay.h"
#include "recorder/capture/verdict.h"
#include "recorder/os/descriptor.h"
#include "recorder/os/folders.h"
#include "traces_schema/trace_reader.h"

namespace flakerec {
namespace {

using Failures = std::vector<Manifest::Failure>;
using Pairs = std::vector<std::pair<std::string, std::string>>;

TEST(Quoting, ShellQuote) {
  const Pairs cases = {{"out/a-1_b.zip", "out/a-1_b.zip"}, {"", "''"},
                       {"a b$(c)*~", "'a b$(c)*~'"},       {"it's", R"('it'\''s')"},
                       {"caf\xc3\xa9", "'caf\xc3\xa9'"},   {"a\n'\\\xff", R"($'a\n\'\\\xff')"}};
  for (const auto& [text, quoted] : cases) EXPECT_EQ(ShellQuote(text), quoted);
}

TEST(Quoting, Printable) {
  const Pairs cases = {{"\x1b[2J\t\r\n\x7f", R"(\x1b[2J\t\x0d\n\x7f)"},
                       {"\xe2\x82\xac\xf0\x9f\x98\x80", "\xe2\x82\xac\xf0\x9f\x98\x80"},
                       {"\xc2\x9b", R"(\xc2\x9b)"},
                       {"\xc0\xaf", R"(\xc0\xaf)"},
                       {"\xed\xa0\x80", R"(\xed\xa0\x80)"},
                       {"\xe2\x82", R"(\xe2\x82)"}};
  for (const auto& [text, printable] : cases) EXPECT_EQ(Printable(text), printable);
}

TEST(Quoting, SafeFileName) {
  const Pairs cases = {{"//queue:queue_test", "queue_queue_test"},
                       {"../../etc", "etc"},
                       {"-rf *", "rf"},
                       {"con.x", "con_x"},
                       {"\xff\n", "test"},
                       {std::string(500, 'a'), std::string(80, 'a')}};
  for (const auto& [text, name] : cases) EXPECT_EQ(SafeFileName(text), name);
}

// Write N is event N. One that starts with '!' goes to stderr, and with '#' is a mark.
Failures Parse(const std::vector<std::string>& writes,
               event::EndReason reason = event::EndReason::kTestEnded) {
  CaseReader reader;
  for (const std::string& text : writes) {
    const Stream stream = text.starts_with('!')   ? Stream::kStderr
                          : text.starts_with('#') ? Stream::kMarks
                                                  : Stream::kStdout;
    Bytes bytes(text.begin() + (stream == Stream::kStdout ? 0 : 1), text.end());
    if (stream == Stream::kMarks) std::ranges::replace(bytes, '|', '\0');
    reader.Read({ThreadId{1}, event::Change{}, {effect::Output{stream, Address(), bytes}}, {}});
  }
  reader.Read({ThreadId{}, event::End{reason, 0}, {}, {}});
  return reader.Finish("was killed by SIGABRT");
}

TEST(GoogleTestOutput, FindsEachFailureOfACase) {
  const Failures found = Parse({
      "[ RUN      ] Q.Fine\n",
      "fake.cc:1: Failure\nof no account\n",
      "[       OK ] Q.Fine (0 ms)\n[ RUN      ] Q.Drains\n",
      "c:/q.cc:41: Failure\nExpected: 1\n\n  Actual: 2\n",
      "the test's own chatter\n",
      "unknown file: Failure\nC++ exception thrown.\n\n",
      "[  FAILED  ] Q.Drains (3 ms)\n",
      "[==========] 2 tests ran.\n[  FAILED  ] 1 test, listed below:\n[  FAILED  ] Q.Drains\n",
  });
  EXPECT_TRUE((found == Failures{{"Q.Drains", "c:/q.cc", 41, "Expected: 1\n\n  Actual: 2", 4},
                                 {"Q.Drains", {}, {}, "C++ exception thrown.", 6}}));
}

TEST(GoogleTestOutput, ReadsColoursSplitWritesAndUnfinishedLines) {
  const Failures found =
      Parse({"no newline\x1b[0;32m[ RUN    ", "  ] \x1b[mAll/Q.Sized/1\r\n", "q.cc:7: Failure\r\n",
             "!noise\n", "Fai", "led\r\n",
             "\x1b[0;31m[  FAILED  ] \x1b[mAll/Q.Sized/1, where GetParam() = 2\n"});
  EXPECT_TRUE((found == Failures{{"All/Q.Sized/1", "q.cc", 7, "Failed", 3}}));
}

TEST(GoogleTestOutput, NamesCasesInBriefOutputButNotInSuiteSetUp) {
  const Failures found =
      Parse({"q.cc:7: Failure\nbrief\n", "[  FAILED  ] Q.A (0 ms)\n", "q.cc:9: Failure\nset-up\n",
             "[ RUN      ] Q.B\n", "q.cc:3: Skipped\n\n", "[  SKIPPED ] Q.B (0 ms)\n",
             "Status: Failure\n", "[  FAILED  ] Q.A\n"});
  EXPECT_TRUE((found == Failures{{"Q.A", "q.cc", 7, "brief", 1}, {"", "q.cc", 9, "set-up", 3}}));
}

TEST(GoogleTestOutput, BlamesACrashOnTheRunningCase) {
  const std::vector<std::string> writes = {"[ RUN      ] Q.Dies\n", "!assertion failed"};
  const char* message =
      "The test was killed by SIGABRT in this case.\nLast line on stderr: assertion failed";
  EXPECT_TRUE((Parse(writes) == Failures{{"Q.Dies", {}, {}, message, 3}}));
  EXPECT_TRUE(Parse(writes, event::EndReason::kRecordingStopped).empty());
}

TEST(GoogleTestOutput, NotesTheIterationAndSeed) {
  const Failures found = Parse({"\nRepeating all tests (iteration 2) . . .\n\n",
                                "Note: Randomizing tests' orders with a seed of 77 .\n",
                                "[ RUN      ] Q.A\n[  FAILED  ] Q.A (0 ms)\n"});
  EXPECT_TRUE((found == Failures{{"Q.A", {}, {}, "The case failed.", 3, 2, 77}}));
}

TEST(GoogleTestMarks, OverruleTheOutputAndMayBeUnknownOrShort) {
  const Failures found =
      Parse({"#iteration|1|", "#future|x", "#end", "#failure", "#start|Q.A", "fake.cc:1: Failure\n",
             "#failure|q.cc|4|no", "#end|failed", "#start|Q.B", "!one\ntw", "!o\n"});
  const char* crash = "The test was killed by SIGABRT in this case.\nLast line on stderr: two";
  EXPECT_TRUE((found == Failures{{"", {}, {}, "", 4, 1},
                                 {"Q.A", "q.cc", 4, "no", 7, 1},
                                 {"Q.B", {}, {}, crash, 12, 1}}));
}

TEST(GoogleTestOutput, KeepsToItsLimits) {
  const Failures found =
      Parse(std::vector<std::string>(300, "q.cc:1: Failure\n" + std::string(20'000, 'x') + "\n"));
  ASSERT_EQ(found.size(), CaseLog::kMaxFailures);
  EXPECT_EQ(found.back().message.size(), CaseLog::kMaxTextBytes);
}

TEST(GroupSignalsTest, EachCopyAnswersOneReportFromItsSender) {
  GroupSignals signals;
  signals.Note({SIGTERM, 5}, 0);
  EXPECT_FALSE(signals.Claim({SIGTERM, 6}, 1));
  EXPECT_FALSE(signals.Claim({SIGINT, 5}, 1));
  EXPECT_TRUE(signals.Claim({SIGTERM, 5}, 1));
  EXPECT_FALSE(signals.Claim({SIGTERM, 5}, 1));
  signals.Note({SIGTERM, 5}, 2);
  EXPECT_FALSE(signals.Claim({SIGTERM, 5}, 60'000'000'000));
}

TEST(VerdictTest, RoundTrips) {
  for (const Verdict& verdict : {Verdict{0, true, ""}, Verdict{std::nullopt, false, "why"}}) {
    EXPECT_TRUE(DecodeVerdict(EncodeVerdict(verdict)) == verdict);
  }
  EXPECT_FALSE(DecodeVerdict("").has_value());
}

TEST(TemporaryFolderTest, GoesAwayWhenASignalEndsTheProcess) {
  const TemporaryFolder parent;
  const pid_t child = fork();
  if (child == 0) {
    setenv("TEST_TMPDIR", parent.path().c_str(), 1);
    std::signal(SIGTERM, SIG_DFL);
    const TemporaryFolder folder;
    CreateFolders(folder.path() + "/a/b");
    raise(SIGTERM);
    _exit(0);
  }
  int status = 0;
  waitpid(child, &status, 0);
  EXPECT_EQ(status, SIGTERM);
  EXPECT_TRUE(IsFolder(parent.path()));
  EXPECT_TRUE(ListFolder(parent.path()).empty());
}

// Each test starts with an environment that holds only its own temporary folder.
class Capture : public testing::Test {
 protected:
  Capture() {
    for (char** entry = environ; *entry != nullptr; ++entry) environment_.push_back(*entry);
    clearenv();
    CreateFolders(Path("tmp"));
    setenv("TMPDIR", Path("tmp").c_str(), 1);
    options_.command = {"bin/queue_test", "--flag"};
  }
  ~Capture() override {
    clearenv();
    for (char* entry : environment_) putenv(entry);
  }

  RunOptions& options() { return options_; }
  std::string Path(const std::string& name) const { return root_.path() + "/" + name; }

  // Saves a failed run below `out`, and returns the report.
  std::string Save(const std::string& out) {
    const std::string text = "[ RUN      ] Q.A\nq.cc:4: Failure\nno\n[  FAILED  ] Q.A (0 ms)\n";
    TraceWriter trace;
    trace.Append({ThreadId{1}, event::Change{}, {}, {}});
    trace.Append({ThreadId{1},
                  event::End{},
                  {effect::Output{Stream::kStdout, Address(), Bytes(text.begin(), text.end())}},
                  {}});
    Manifest manifest;
    manifest.outcome = {OutcomeKind::kFailed, 1, std::nullopt};
    return SaveCapture(options_, Path(out), {86'400'007'000'000, 2'000'000'000}, manifest, trace);
  }

  // The files of a capture, as entries of a zip file.
  Pairs CaptureEntries(const std::string& prefix) {
    Save("source");
    const std::string folder = Path("source/") + ListFolder(Path("source")).at(0) + "/";
    Pairs entries;
    for (const char* name : {"manifest.json", "trace/events.arc", "trace/files.arc"}) {
      entries.emplace_back(prefix + name, ReadSmallFile(folder + name).value());
    }
    return entries;
  }

  std::string Zip(const std::string& name, const std::vector<Pairs>& groups) const {
    std::string path = Path(name);
    CreateFolders(path.substr(0, path.rfind('/')));
    zipFile zip = zipOpen(path.c_str(), APPEND_STATUS_CREATE);
    for (const Pairs& entries : groups) {
      for (const auto& [entry, contents] : entries) {
        zipOpenNewFileInZip(zip, entry.c_str(), nullptr, nullptr, 0, nullptr, 0, nullptr, 0, 0);
        zipWriteInFileInZip(zip, contents.data(), contents.size());
        zipCloseFileInZip(zip);
      }
    }
    zipClose(zip, nullptr);
    return path;
  }

  static testing::AssertionResult Opens(const std::string& path) {
    try {
      const OpenedCapture capture(path);
      return testing::AssertionResult(TraceReader(capture.trace_folder()).Next().has_value());
    } catch (const UnusableTrace& error) {
      return testing::AssertionFailure() << error.what();
    }
  }

  static testing::AssertionResult IsRefused(const std::string& path, const std::string& cause) {
    const std::string message = Opens(path).message();
    return testing::AssertionResult(message.find(cause) != std::string::npos) << message;
  }

 private:
  TemporaryFolder root_;
  std::vector<char*> environment_;
  RunOptions options_;
};

TEST_F(Capture, IsSavedWithItsManifestAndReport) {
  setenv("CI_JOB_ID", "12", 1);
  setenv("CI_COMMIT_SHA", "abc", 1);
  const std::string report = Save("new out");
  const std::string folder = Path("new out/queue_test-19700102-000000-007000000");
  EXPECT_EQ(report,
            "flakerec: queue_test exited with code 1 (Q.A at q.cc:4)\n"
            "flakerec: saved a capture; to replay it:\n"
            "  flakerec replay '" +
                folder + "'\n");
  const Manifest manifest = OpenedCapture(folder).manifest();
  EXPECT_TRUE(report.ends_with(manifest.replay_command + "\n"));
  EXPECT_TRUE((manifest.failures == Failures{{"Q.A", "q.cc", 4, "no", 2}}));
  EXPECT_EQ(manifest.test.runner, "none");
  EXPECT_EQ(manifest.times.ended, "1970-01-02T00:00:02.007Z");
  EXPECT_TRUE((manifest.ci == Manifest::Ci{"gitlab", {}, {}, "abc"}));
  EXPECT_TRUE(manifest.host.kernel.starts_with("Linux "));
}

TEST_F(Capture, UnderBazelIsNamedAsItWillBeAfterwards) {
  setenv("TEST_TARGET", "//q:t", 1);
  setenv("TEST_WORKSPACE", "app", 1);
  setenv("TEST_SHARD_INDEX", "0", 1);
  setenv("TEST_TOTAL_SHARDS", "2", 1);
  setenv("TEST_RANDOM_SEED", "3", 1);
  EXPECT_TRUE(
      (IdentifyTest(options()) == Manifest::Test{"//q:t", options().command, "bazel", 0, 2, 3}));

  const std::string tail = "/q/t/shard_1_of_2_run_3_of_4/test.outputs";
  const std::string outputs = "/x/bazel-out/k8-fastbuild/testlogs" + tail;
  setenv("TEST_UNDECLARED_OUTPUTS_DIR", outputs.c_str(), 1);
  EXPECT_EQ(OutputFolder(options()), outputs);
  options().invoked_as = "/x/t.runfiles/app/recorder/wrap";
  EXPECT_EQ(ReplayCommandFor(options(), "c").local,
            "bazel run //recorder:flakerec replay bazel-testlogs" + tail + "/outputs.zip");

  setenv("TEST_UNDECLARED_OUTPUTS_DIR", ("/x/bazel-out/k8-dbg/testlogs" + tail).c_str(), 1);
  options().invoked_as = "/x/t.runfiles/app/external/flakerec/recorder/wrap";
  EXPECT_EQ(ReplayCommandFor(options(), "c").local,
            "bazel run @flakerec//recorder:flakerec replay bazel-out/k8-dbg/testlogs" + tail +
                "/outputs.zip");
  options().out = "/elsewhere";
  EXPECT_EQ(ReplayCommandFor(options(), "/elsewhere/c").portable, "flakerec replay /elsewhere/c");
}

TEST_F(Capture, OpensByFolderManifestOrParent) {
  EXPECT_TRUE(IsRefused(Path("out"), "No such file"));
  EXPECT_TRUE(IsRefused(Path("tmp"), "holds no flakerec capture"));
  Save("out");
  const std::string folder = Path("out/") + ListFolder(Path("out")).at(0);
  for (const std::string& path : {folder, folder + "/", folder + "/manifest.json", Path("out")}) {
    EXPECT_TRUE(Opens(path));
  }
  Save("out");
  EXPECT_TRUE(IsRefused(Path("out"), "holds 2 captures; name one of them: " + ShellQuote(folder)));
  RemoveTree((folder + "/trace").c_str());
  EXPECT_TRUE(IsRefused(folder, "lacks its trace"));
  ASSERT_EQ(symlink(Path("tmp").c_str(), (folder + "/trace").c_str()), 0);
  EXPECT_TRUE(IsRefused(folder, "not a link"));
}

TEST_F(Capture, OpensFromAZipAndLeavesNothing) {
  EXPECT_TRUE(Opens(Zip("one.zip", {{{"other/manifest.json", "{}"}}, CaptureEntries("a/")})));
  EXPECT_TRUE(Opens(Zip("bare.zip", {CaptureEntries("")})));
  const std::string two = Zip("two.zip", {CaptureEntries("a/"), CaptureEntries("b/")});
  EXPECT_TRUE(IsRefused(two, "two.zip/b/"));
  EXPECT_TRUE(Opens(two + "/b"));
  EXPECT_TRUE(IsRefused(two + "/c", "holds no flakerec capture"));
  EXPECT_TRUE(ListFolder(Path("tmp")).empty());
}

TEST_F(Capture, IsFoundWhereBazelMovedIt) {
  Zip("flaky/test_attempts/attempt_1.outputs/outputs.zip", {CaptureEntries("a/")});
  EXPECT_TRUE(Opens(Path("flaky/test.outputs/outputs.zip")));
  Zip("flaky/test_attempts/attempt_2.outputs/outputs.zip", {CaptureEntries("a/")});
  EXPECT_TRUE(IsRefused(Path("flaky/test.outputs/outputs.zip"), "attempt_2.outputs"));
  Save("unzipped/test.outputs");
  EXPECT_TRUE(Opens(Path("unzipped/test.outputs/outputs.zip")));
}

TEST_F(Capture, RefusesUnsafeZipEntries) {
  const Pairs cases = {{"../escaped", "leads outside"},
                       {"trace/../../escaped", "leads outside"},
                       {Path("tmp/escaped"), "leads outside"},
                       {"trace/events.arc", "twice"}};
  for (const auto& [name, cause] : cases) {
    EXPECT_TRUE(IsRefused(Zip("bad.zip", {CaptureEntries(""), {{name, "x"}}}), cause)) << name;
    EXPECT_TRUE(ListFolder(Path("tmp")).empty());
  }
}

TEST_F(Capture, RefusesADamagedZip) {
  std::string bytes = ReadSmallFile(Zip("good.zip", {CaptureEntries("a/")})).value();
  bytes[bytes.find("schema_version")] = 'S';
  const PlainFile damaged = PlainFile::Create(Path("damaged.zip"));
  damaged.Write(0, Bytes(bytes.begin(), bytes.end()));
  EXPECT_TRUE(IsRefused(damaged.name(), "wrong checksum"));
  damaged.Resize(bytes.size() / 2);
  EXPECT_TRUE(IsRefused(damaged.name(), "truncated"));
}

}  // namespace
}  // namespace flakerec
