#include "recorder/explain/sanitizer_report.h"

#include <gtest/gtest.h>

namespace flakerec::explain {
namespace {

TEST(SanitizerReport, KeepsBothAccessesOfARaceAndNotTheRuntime) {
  const std::string output =
      "noise\nWARNING: ThreadSanitizer: data race (pid=7)\n"
      "  Write of size 8 at 0x7b10 by main thread:\n"
      "    #0 pthread_cond_destroy ../libsanitizer/tsan/tsan_interceptors.cpp:12 "
      "(libtsan.so.2+0x5)\n"
      "    #1 Latch::~Latch() latch.cc:11 (test+0x41)\n\n"
      "  Previous read of size 8 at 0x7b10 by thread T1:\n"
      "    #0 <null> <null> (test+0x4f10) (BuildId: 0a)\n\n"
      "  Thread T1 (tid=9, running) created by main thread at:\n"
      "    #0 main latch.cc:30 (test+0x99)\n";
  const SanitizerReport report =
      ParseSanitizerReport(output.substr(FindSanitizerReport(output).value()));
  EXPECT_EQ(report.title, "ThreadSanitizer: data race");
  ASSERT_EQ(report.stacks.size(), 2);
  EXPECT_EQ(report.stacks[0].label, "Write of size 8 at 0x7b10 by main thread");
  ASSERT_EQ(report.stacks[0].frames.size(), 1);
  EXPECT_EQ(report.stacks[0].Place(), "latch.cc:11");
  EXPECT_EQ(report.stacks[0].frames[0].function, "Latch::~Latch");
  EXPECT_EQ(report.stacks[1].frames.at(0).module, "test");
  EXPECT_EQ(report.stacks[1].frames.at(0).address, Address(0x4f10));
}

TEST(SanitizerReport, UndefinedBehaviourHasItsLine) {
  const std::string output = "start\nsum.cc:4:12: runtime error: signed integer overflow\n";
  const SanitizerReport report =
      ParseSanitizerReport(output.substr(FindSanitizerReport(output).value()));
  EXPECT_EQ(report.title, "UndefinedBehaviorSanitizer: signed integer overflow");
  EXPECT_EQ(report.stacks.at(0).Place(), "sum.cc:4");
}

TEST(SanitizerReport, SurvivesBeingCutAnywhere) {
  const std::string text =
      "ERROR: AddressSanitizer: SEGV on address\n    #0 0x4f in f() a.cc:1:2\n    #1 0x5 "
      "(/t+0x5)\n";
  EXPECT_FALSE(FindSanitizerReport("ERROR: not a sanitizer\n"));
  for (size_t size = 0; size <= text.size(); ++size)
    EXPECT_LE(ParseSanitizerReport(text.substr(0, size)).stacks.size(), 1);
  EXPECT_EQ(ParseSanitizerReport(text).stacks.at(0).Place(), "a.cc:1");
}

}  // namespace
}  // namespace flakerec::explain
