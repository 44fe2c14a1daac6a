#include <gtest/gtest.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <deque>
#include <random>
#include <utility>
#include <vector>

#include "recorder/record/schedule/plain_scheduler.h"
#include "recorder/record/thread_driver.h"
#include "traces_schema/trace_writer.h"

namespace flakerec {
namespace {

AddressRange PageRange(uint64_t first, uint64_t count) {
  return {Address(first * kPageSize), count * kPageSize};
}

TEST(FileRegions, AgreeWithAPageByPageModel) {
  using Offsets = std::array<std::optional<uint64_t>, 32>;
  std::mt19937_64 random(1);
  auto any_range = [&] { return PageRange(random() % 24, 1 + random() % 8); };
  FileRegions regions;
  Offsets model;
  for (uint64_t step = 0; step < 500; ++step) {
    const AddressRange changed = any_range();
    const bool maps = random() % 2 == 0;
    maps ? regions.Add({changed, nullptr, step << 20, false}) : regions.Remove(changed);

    const AddressRange window = any_range();
    Offsets expected;
    for (size_t page = 0; page < model.size(); ++page) {
      const Address address(page * kPageSize);
      if (changed.Contains(address)) {
        model[page] = maps ? std::optional((step << 20) + (address - changed.start)) : std::nullopt;
      }
      if (window.Contains(address)) expected[page] = model[page];
      ASSERT_EQ(regions.At(address + kPageSize - 1) != nullptr, model[page].has_value()) << step;
    }
    Offsets actual;
    for (const FileRegion& part : regions.Within(window)) {
      for (uint64_t offset = 0; offset < part.range.size; offset += kPageSize) {
        actual.at((part.range.start + offset).value() / kPageSize) = part.file_offset + offset;
      }
    }
    ASSERT_EQ(actual, expected) << step;
  }
}

TEST(ScratchPool, NeverLendsAPageTwiceAndJoinsWhatComesBack) {
  const AddressRange area = PageRange(16, 32);
  ScratchPool pool;
  EXPECT_FALSE(pool.Take(1));
  pool.AddArea(area);
  std::mt19937_64 random(1);
  std::vector<AddressRange> lent;
  for (int step = 0; step < 500; ++step) {
    const uint64_t size = 1 + random() % (5 * kPageSize);
    if (const auto block = random() % 3 != 0 ? pool.Take(size) : std::nullopt) {
      ASSERT_EQ(block->size, RoundUpToPage(size));
      ASSERT_TRUE(area.Contains(block->start) && block->end() <= area.end());
      for (const AddressRange& other : lent) ASSERT_FALSE(other.Overlaps(*block));
      lent.push_back(*block);
    } else if (!lent.empty()) {
      std::swap(lent[random() % lent.size()], lent.back());
      pool.Return(lent.back());
      lent.pop_back();
    }
  }
  for (const AddressRange& block : lent) pool.Return(block);
  EXPECT_EQ(pool.Take(area.size), area);
  EXPECT_FALSE(pool.Take(1));
  pool.ReturnAll();
  EXPECT_EQ(pool.Take(area.size), area);
}

TEST(SignalActions, KnowTheDefaults) {
  using kernel::SignalBit;
  const SignalActions actions;
  EXPECT_EQ(actions.IgnoredSignals(),
            SignalBit(SIGCHLD) | SignalBit(SIGCONT) | SignalBit(SIGURG) | SignalBit(SIGWINCH));
  EXPECT_FALSE(actions.IsExplicitlyIgnored(SIGCHLD));
  EXPECT_EQ(actions.DispositionOf(SIGTTOU), Disposition::kStop);
  EXPECT_EQ(actions.DispositionOf(kernel::kLastSignal), Disposition::kKill);
}

TEST(SignalActions, InheritIgnoredSignalsAndKeepThemOverAReset) {
  const auto old_last = signal(kernel::kLastSignal, SIG_IGN);
  const auto old_user = signal(SIGUSR1, SIG_DFL);
  SignalActions actions = SignalActions::Inherited(ThreadId{getpid()});
  signal(kernel::kLastSignal, old_last);
  signal(SIGUSR1, old_user);
  EXPECT_EQ(actions.DispositionOf(SIGUSR1), Disposition::kKill);

  actions.Set(SIGUSR1, {0x1000, SA_RESTART, 0x2000, 1});
  EXPECT_EQ(actions.DispositionOf(SIGUSR1), Disposition::kHandle);
  actions.ResetHandlers();
  EXPECT_EQ(actions.DispositionOf(SIGUSR1), Disposition::kKill);
  EXPECT_EQ(actions.Get(SIGUSR1).flags, 0);
  EXPECT_TRUE(actions.IsExplicitlyIgnored(kernel::kLastSignal));
}

// Its threads do not exist, so nothing here may resume one.
class SessionTest : public testing::Test {
 protected:
  Task& Waiting(const Task* sibling = nullptr) {
    Task& task = session.Add(ThreadId{-static_cast<int32_t>(session.tasks.size() + 2)});
    turns.Join(task, sibling != nullptr ? sibling->group() : nullptr);
    Drive(task, Action::kYield);
    return task;
  }
  Task& Running() {
    Task& task = Waiting();
    EXPECT_EQ(turns.GrantNext(), &task);
    return task;
  }
  void Drive(Task& task, Action action) {
    session.Post(task, action);
    driver.DrivePosted();
  }

  TraceWriter sink;
  RecordSession session{{}, sink, [](RecordSession& own) { return MakePlainScheduler(own); }};
  ThreadDriver driver{session};
  Turns& turns = session.turns;
};
using TurnsTest = SessionTest;

TEST_F(SessionTest, AttachedStateIsSeparateForEachTypeAndThread) {
  struct First {
    int value = 1;
  };
  struct Second : First {};
  Task& task = Waiting();
  task.state<First>().value = 5;
  EXPECT_EQ(task.state<Second>().value, 1);
  EXPECT_EQ(Waiting().state<First>().value, 1);
  EXPECT_EQ(std::as_const(task).state<First>().value, 5);
}

TEST_F(SessionTest, PostedActionsAreCarriedOutInOrder) {
  Task& first = Running();
  Task& second = Waiting(&first);
  Turns::Withdraw(second);
  session.Post(second, Action::kYield);
  Drive(first, Action::kYield);
  EXPECT_EQ(first.group()->waiting, (std::deque{second.id(), first.id()}));
}

TEST_F(SessionTest, AChangeOfPhaseThatIsNotInTheTableEndsTheTrace) {
  session.journal.Start();
  Task& task = Waiting();
  Drive(task, Action::kMarkKilled);
  EXPECT_TRUE(session.journal.complete());
  Drive(task, Action::kYield);
  EXPECT_EQ(session.journal.stop_reason(),
            "internal error: a thread went from phase killed to stopped");
}

TEST_F(TurnsTest, OneThreadOfAGroupRunsAtATime) {
  Task& first = Running();
  EXPECT_FALSE(turns.NextDeadline());
  Task& second = Waiting(&first);
  turns.Want(second);
  EXPECT_EQ(turns.GrantNext(), nullptr);
  const Nanoseconds deadline = turns.NextDeadline().value();
  EXPECT_TRUE(turns.Overdue(deadline - 1).empty());
  EXPECT_EQ(turns.Overdue(deadline), std::vector{first.group()});

  turns.Release(first);
  EXPECT_EQ(turns.GrantNext(), &second);
  EXPECT_TRUE(second.has_turn() && !first.has_turn());
  EXPECT_FALSE(Turns::HasRival(second));
  EXPECT_FALSE(turns.NextDeadline());
}

TEST_F(TurnsTest, MergedGroupsWaitForBothHolders) {
  Task& first = Running();
  Task& second = Running();
  Task& third = Waiting(&second);
  turns.Merge(first, second);
  turns.Merge(second, first);
  EXPECT_EQ(third.group(), first.group());
  EXPECT_TRUE(Turns::MustYield(first) && Turns::MustYield(second));
  EXPECT_EQ(turns.Overdue(INT64_MAX), std::vector{first.group()});
  turns.Release(second);
  EXPECT_EQ(turns.GrantNext(), nullptr);
  turns.Release(first);
  EXPECT_EQ(turns.GrantNext(), &third);
  EXPECT_EQ(turns.GrantNext(), nullptr);
}

TEST_F(TurnsTest, LeavingGivesUpTheTurnAndThePlaceInTheQueue) {
  Task& first = Running();
  Task& second = Waiting(&first);
  Task& third = Waiting(&first);
  turns.Leave(second);
  turns.Leave(first);
  turns.Leave(first);
  EXPECT_EQ(turns.GrantNext(), &third);
  EXPECT_TRUE(Turns::IsAlone(third));
}

TEST_F(TurnsTest, WithdrawingTheLastRivalLetsTheHolderRunOn) {
  Task& first = Running();
  Task& second = Waiting(&first);
  first.group()->slice_over = true;
  EXPECT_TRUE(Turns::MustYield(first));
  Turns::Withdraw(second);
  EXPECT_FALSE(Turns::MustYield(first));
  EXPECT_FALSE(turns.NextDeadline());
  turns.Release(first);
  EXPECT_EQ(turns.GrantNext(), nullptr);
}

TEST_F(TurnsTest, ASuspendedThreadGetsATurnOnlyToExit) {
  Task& task = Running();
  turns.Release(task);
  Turns::Suspend(task);
  turns.Want(task);
  EXPECT_EQ(turns.GrantNext(), nullptr);
  Drive(task, Action::kMarkKilled);
  turns.Want(task);
  EXPECT_EQ(turns.GrantNext(), &task);
}

}  // namespace
}  // namespace flakerec
