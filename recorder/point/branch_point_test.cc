#include "recorder/point/branch_point.h"

#include <gtest/gtest.h>
#include <linux/perf_event.h>
#include <sys/ptrace.h>
#include <unistd.h>

#include "recorder/point/hardware_counter.h"
#include "recorder/point/stepping_counter.h"
#include "recorder/x86/registers.h"

// Counts its turns in memory alone, so that every turn has the same registers. The only branch is
// at OnlyBranch.
asm(R"(
    .pushsection .text
  CountingLoop:
    incq (%rdi)
    cmpq $0, (%rdi)
  OnlyBranch:
    jnz CountingLoop
  LoopWithNoBranch:
    incq (%rdi)
    jmp LoopWithNoBranch
    .popsection
)");
extern "C" void CountingLoop();
extern "C" void OnlyBranch();
extern "C" void LoopWithNoBranch();

namespace flakerec {
namespace {

using Outcome = SearchResult::Outcome;

Address AddressOf(void (*code)()) { return Address(reinterpret_cast<uint64_t>(code)); }

class BranchPoint : public testing::Test {
 protected:
  BranchPoint() : tracee_(Fork(), stops_), memory_(tracee_.id()) {}

  void SetUp() override {
    ASSERT_EQ(ptrace(PTRACE_SEIZE, Raw(id()), 0, PTRACE_O_TRACESYSGOOD | PTRACE_O_EXITKILL), 0);
    tracee_.Interrupt();
    tracee_.Wait();
  }
  void TearDown() override {
    kill(Raw(id()), SIGKILL);
    while (stops_.WaitFor(id()).value().kind() != Stop::Kind::kDead) {
    }
  }

  ThreadId id() const { return tracee_.id(); }
  uint64_t turns() const { return memory_.Load<uint64_t>(turns_address()); }

  CountedThread StartAt(void (*code)()) {
    Registers registers = tracee_.registers();
    registers.set_ip(AddressOf(code));
    registers[Register::kRdi] = turns_address().value();
    tracee_.set_registers(registers);
    tracee_.set_syscall_number(Tracee::kNoSyscall);
    memory_.Store(turns_address(), uint64_t{0});
    return {tracee_, memory_, patches_, [this](ResumeMode mode) {
              tracee_.Resume(mode);
              return tracee_.Wait();
            }};
  }

  point::Branches TakeAfter(int steps) {
    SteppingCounter counter;
    counter.Reset();
    const CountedThread thread = StartAt(CountingLoop);
    EXPECT_TRUE(StepPlainly(thread, counter, steps));
    return TakeBranchPoint(thread, counter, 0).value();
  }

 private:
  static ThreadId Fork() {
    const pid_t child = fork();
    if (child != 0) return ThreadId{child};
    while (true) pause();
  }
  Address turns_address() const { return Address(reinterpret_cast<uint64_t>(&turns_)); }

  uint64_t turns_ = 0;
  StopQueue stops_;
  Tracee tracee_;
  Memory memory_;
  CodePatches patches_;
};

TEST_F(BranchPoint, IsFoundHoweverLateTheInterruptIsWithinItsBound) {
  constexpr uint64_t kBound = 12;
  for (const int steps : {0, 1, 2, 35, 36, 37, 100}) {
    const point::Branches point = TakeAfter(steps);
    const uint64_t recorded_turns = turns();
    EXPECT_EQ(point.count, steps / 3 + 1);
    for (uint64_t lateness = 0; lateness < kBound; ++lateness) {
      SteppingCounter counter(kBound, [&] { return lateness; });
      EXPECT_EQ(FindBranchPoint(StartAt(CountingLoop), counter, point).outcome, Outcome::kFound);
      EXPECT_EQ(turns(), recorded_turns) << steps << " steps, " << lateness << " late";
    }
  }
}

TEST_F(BranchPoint, AnInterruptThatIsTooLateIsReported) {
  const point::Branches point = TakeAfter(90);
  SteppingCounter counter(5, [] { return 7; });
  const SearchResult result = FindBranchPoint(StartAt(CountingLoop), counter, point);
  EXPECT_NE(result.outcome, Outcome::kFound);
  EXPECT_EQ(result.nearest_miss, "it has passed that, after 33");
}

TEST_F(BranchPoint, NoneIsTakenWhereTheCountSaysNothing) {
  SteppingCounter counter;
  counter.Reset();
  EXPECT_FALSE(TakeBranchPoint(StartAt(LoopWithNoBranch), counter, 0));
  counter.NoteFreeRun();
  EXPECT_FALSE(TakeBranchPoint(StartAt(CountingLoop), counter, 0));
}

// A breakpoint event on the loop's branch stands in for the CPU's counter.
TEST_F(BranchPoint, IsFoundThroughPerfEvents) {
  constexpr uint64_t kTurns = 2000;
  HardwareCounter counter({PERF_TYPE_BREAKPOINT, 0, 50, AddressOf(OnlyBranch)}, id());
  counter.Reset();
  const CountedThread thread = StartAt(CountingLoop);
  std::optional<point::Branches> point = TakeBranchPoint(thread, counter, 2);
  if (!point || point->count == 0) GTEST_SKIP() << "this machine has no breakpoint events";
  EXPECT_EQ(point->count, 3);
  point->count = kTurns;
  EXPECT_EQ(FindBranchPoint(StartAt(CountingLoop), counter, *point).outcome, Outcome::kFound);
  EXPECT_EQ(turns(), kTurns);
}

TEST(SelfTest, RejectsWhatCountsSomethingElse) {
  EXPECT_TRUE(SelfTest({PERF_TYPE_SOFTWARE, PERF_COUNT_SW_TASK_CLOCK, 1000}));
  EXPECT_TRUE(SelfTest({PERF_TYPE_SOFTWARE, PERF_COUNT_SW_DUMMY, 1000}));
}

}  // namespace
}  // namespace flakerec
