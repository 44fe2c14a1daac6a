#include <gtest/gtest.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <string>
#include <vector>

#include "preload/call_record.h"
#include "recorder/cli/event_lines.h"
#include "recorder/cli/record_options.h"
#include "recorder/cli/replay_command.h"

namespace flakerec {
namespace {

using Words = std::vector<std::string>;

// Each test starts with an empty environment.
class RecordOptions : public testing::Test {
 protected:
  RecordOptions() {
    for (char** entry = environ; *entry != nullptr; ++entry) environment_.push_back(*entry);
    clearenv();
  }
  ~RecordOptions() override {
    clearenv();
    for (char* entry : environment_) putenv(entry);
  }

  static RecordArguments Parse(Words words) {
    words.insert(words.begin(), "wrap");
    return ParseRecordArguments(words);
  }

  static std::string ErrorOf(const Words& words) {
    try {
      Parse(words);
    } catch (const UsageError& error) {
      return error.what();
    }
    return "no error";
  }

 private:
  std::vector<char*> environment_;
};

TEST_F(RecordOptions, ReadsEveryOption) {
  const RunOptions options = Parse({"-o",
                                    "out",
                                    "--keep=always",
                                    "--name",
                                    "-n",
                                    "--timeout",
                                    "1.5",
                                    "--chaos",
                                    "--seed",
                                    "18446744073709551615",
                                    "--max-size",
                                    "2M",
                                    "--drop-env",
                                    "A*,B",
                                    "--drop-env=C",
                                    "--drop-secrets",
                                    "--skip",
                                    "*",
                                    "--require",
                                    "--no-syscall-buffer",
                                    "--no-block-cloning",
                                    "--check-memory",
                                    "test"})
                                 .options;
  EXPECT_EQ(options.out, "out");
  EXPECT_EQ(options.keep, Keep::kAlways);
  EXPECT_EQ(options.name, "-n");
  EXPECT_EQ(options.timeout_nanoseconds, 1'500'000'000);
  EXPECT_EQ(options.seed, UINT64_MAX);
  EXPECT_EQ(options.max_size, 2U << 20);
  EXPECT_EQ(options.drop_env, (Words{"A*", "B", "C"}));
  EXPECT_EQ(options.skip, Words{"*"});
  EXPECT_TRUE(options.chaos && options.require && options.check_memory && options.drop_secrets);
  EXPECT_FALSE(options.syscall_buffer || options.block_cloning);
  EXPECT_EQ(options.command, Words{"test"});
}

TEST_F(RecordOptions, LeavesTheTestItsOwnOptions) {
  const Words command = {"test", "--help", "--", "--chaos", ""};
  EXPECT_EQ(Parse(command).options.command, command);
  EXPECT_FALSE(Parse(command).options.chaos);
  EXPECT_EQ(Parse({"--", "--chaos", "x"}).options.command, (Words{"--chaos", "x"}));
  EXPECT_EQ(Parse({"--help", "test"}).request, RecordArguments::Request::kHelp);
  EXPECT_EQ(Parse({"--version"}).request, RecordArguments::Request::kVersion);
}

TEST_F(RecordOptions, OptionsOverruleVariables) {
  setenv("FLAKEREC_MAX_SIZE", "100", 1);
  setenv("FLAKEREC_NO_SYSCALL_BUFFER", "true", 1);
  setenv("FLAKEREC_CHAOS", "0", 1);
  setenv("FLAKEREC_OUT", "", 1);
  const RunOptions from_variables = Parse({"test"}).options;
  EXPECT_EQ(from_variables.max_size, 100U);
  EXPECT_FALSE(from_variables.syscall_buffer || from_variables.chaos || from_variables.out);
  const RunOptions overruled = Parse({"--max-size=7", "--no-syscall-buffer=0", "test"}).options;
  EXPECT_EQ(overruled.max_size, 7U);
  EXPECT_TRUE(overruled.syscall_buffer);
  setenv("FLAKEREC_REQUIRE", "maybe", 1);
  EXPECT_EQ(ErrorOf({"test"}), "FLAKEREC_REQUIRE takes 1 or 0, not 'maybe'");
}

TEST_F(RecordOptions, ReadsSizes) {
  for (const char* size : {"1536", "1536B", "1.5k", "1.5KB", "1.5KiB"}) {
    EXPECT_EQ(Parse({"--max-size", size, "test"}).options.max_size, 1536U) << size;
  }
  for (const char* size : {"0", "-1", "M", "1X", "1.2.3", "1e3", "99999999T", "1iB"}) {
    EXPECT_TRUE(ErrorOf({"--max-size", size, "test"}).starts_with("--max-size takes a")) << size;
  }
}

TEST_F(RecordOptions, NamesTheCauseOfAUsageError) {
  const std::vector<std::pair<Words, std::string>> cases = {
      {{}, "no command to record"},
      {{"--chaos", "--"}, "no command to record"},
      {{"--chaos", "--fast", "test"}, "unknown option --fast"},
      {{"-xy", "test"}, "unknown option -xy"},
      {{"--seed"}, "--seed needs a value"},
      {{"-o", "", "test"}, "--out needs a value"},
      {{"--keep", "never", "test"}, "--keep takes 'failures' or 'always', not 'never'"},
      {{"--timeout", "nan", "test"}, "--timeout takes a positive number of seconds, not 'nan'"},
      {{"--seed", "-1", "test"}, "--seed takes a whole number from 0 to 2^64 - 1, not '-1'"},
  };
  for (const auto& [words, message] : cases) EXPECT_EQ(ErrorOf(words), message);
}

TEST(EventLinesTest, EscapesTheTestsText) {
  const Event event{ThreadId{9},
                    event::SyscallExit{SYS_write, 4},
                    {effect::Output{Stream::kStderr, Address(), {0x1b, '"', 0xff, '\n'}}},
                    {}};
  EXPECT_EQ(EventLines(event, EventNumber{3}, LineStyle::kText),
            R"(3 thread=9 syscall_exit write result=4 )"
            R"(effects=[output stream=stderr size=4 text="\u001b\"\ufffd\n"])"
            "\n");
  EXPECT_EQ(EventLines(event, EventNumber{3}, LineStyle::kJson),
            R"({"event":3,"thread":9,"kind":"syscall_exit","name":"write","result":4,"effects":[)"
            R"({"kind":"output","stream":"stderr","size":4,"text":"\u001b\"\ufffd\n"}]})"
            "\n");
}

TEST(EventLinesTest, GivesEachBufferedCallALine) {
  Bytes records;
  for (const auto& [number, result] : {std::pair(SYS_getpid, 9), std::pair(SYS_read, -EBADF)}) {
    preload::CallRecord record{};
    record.size = sizeof record;
    record.number = number;
    record.result = result;
    const auto* bytes = reinterpret_cast<const uint8_t*>(&record);
    records.insert(records.end(), bytes, bytes + sizeof record);
  }
  EXPECT_EQ(EventLines({ThreadId{9}, event::BufferedCalls{records}, {}, {}}, EventNumber{5},
                       LineStyle::kText),
            "5 thread=9 buffered_call getpid result=9\n"
            "5 thread=9 buffered_call read result=-9 error=EBADF\n");
}

TEST(DescribeReplayTest, SaysHowTheReplayEnded) {
  Manifest manifest;
  manifest.warnings = {"no room"};
  ReplayResult result;
  result.events = 7;
  EXPECT_EQ(DescribeReplay(result, manifest),
            "the trace is torn; replay was faithful up to there (7 events); warning: no room");
  result.end = event::End{event::EndReason::kTestEnded, SIGSEGV};
  EXPECT_EQ(DescribeReplay(result, manifest),
            "replay was faithful (7 events): the test was killed by SIGSEGV");
  result.end->reason = event::EndReason::kRecordingStopped;
  manifest.trace.complete = false;
  EXPECT_EQ(
      DescribeReplay(result, manifest),
      "the trace is incomplete; replay was faithful up to where recording stopped (7 events); "
      "warning: no room");
  result.divergence = Divergence{EventNumber{8}, ThreadId{9}, "rax is 1, not 2"};
  EXPECT_EQ(DescribeReplay(result, {}), "replay diverged at event 8, thread 9: rax is 1, not 2");
}

}  // namespace
}  // namespace flakerec
