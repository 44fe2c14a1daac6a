#include "recorder/record/schedule/lending.h"

#include <sched.h>
#include <sys/syscall.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstddef>
#include <cstring>
#include <span>
#include <utility>
#include <vector>

#include "preload/thread_table.h"
#include "recorder/record/intercept/clock_traps.h"
#include "recorder/record/position/buffering.h"
#include "recorder/record/position/rseq.h"
#include "recorder/record/schedule/split_update.h"
#include "recorder/record/schedule/switch_events.h"
#include "recorder/record/schedule/wait_history.h"
#include "recorder/record/signals/holding.h"
#include "recorder/x86/abi.h"

namespace flakerec {
namespace {

using preload::TableEntry;
using preload::ThreadTable;

constexpr Address kTableAddress{preload::kThreadTableAddress};
constexpr size_t kEntriesOffset = offsetof(ThreadTable, entries);

struct LentThread {
  preload::WaitState waiting{};
  bool has_given_way = false;
  bool needs_own_run = false;
  bool is_state_in_buffer = false;  // Its area there still holds its vector registers.
  size_t area = 0;
};

struct Loan {
  struct Member {
    ThreadId id{};
    Registers registers;  // At its latest recorded place.
    bool has_run = false;
    bool has_made_calls = false;
  };

  std::vector<Member> members;  // As in the table. Empty unless the thread is lending.
  size_t running = 0;
  bool is_recorded = false;  // Its switches are in the trace.
  bool has_later_calls = false;
};

struct LendingSpace {
  std::array<ThreadId, preload::kMostTableEntries> area_owners{};
  uint64_t fruitless_yields = 0;
  bool threads_differ = false;
};

Address AreaOf(const Task& task) {
  return Address(preload::kExtendedStatesAddress) +
         task.state<LentThread>().area * preload::kExtendedStateRoom;
}

// An area stays a thread's for as long as no other needs it, which saves writing it again.
void AssignAreas(LendingSpace& space, const std::vector<Task*>& threads) {
  std::array<bool, preload::kMostTableEntries> is_taken{};
  const auto has_area = [&](const Task* task) {
    return space.area_owners[task->state<LentThread>().area] == task->id();
  };
  for (const Task* task : threads) is_taken[task->state<LentThread>().area] |= has_area(task);
  for (Task* task : threads) {
    if (has_area(task)) continue;
    auto& lent = task->state<LentThread>();
    lent.area = std::ranges::find(is_taken, false) - is_taken.begin();
    lent.is_state_in_buffer = false;
    is_taken[lent.area] = true;
    space.area_owners[lent.area] = task->id();
  }
}

// The kernel acts on a signal only as the thread's own kernel thread runs.
bool HasSignalToTake(const Task& task, uint64_t signals_of_process) {
  return HoldsSignal(task) || task.tracee.owes_group_stop() ||
         ((task.tracee.PendingSignals(false) | signals_of_process) & ~task.blocked_signals) != 0;
}

TableEntry EntryFor(const Task& task, Registers registers) {
  const auto& lent = task.state<LentThread>();
  registers.set_ip(task.space->patches.RunningAddress(registers.ip()));
  return {{registers.values, AreaOf(task).value()},
          lent.waiting,
          RseqWatchFor(task),
          HandsOffOften(task),
          (task.blocked_signals & kernel::SignalBit(SIGPIPE)) != 0,
          lent.has_given_way};
}

// Empty if any thread that waits for the turn cannot be in the table, as it would be starved.
std::vector<Task*> ChooseMembers(Task& lender) {
  std::vector<Task*> threads = {&lender};
  for (const ThreadId id : lender.group()->waiting) {
    Task* task = lender.group()->members.at(id);
    if (task->process != lender.process || NeedsOwnRun(*task)) return {};
    if (threads.size() < preload::kMostTableEntries) threads.push_back(task);
  }
  const uint64_t signals_of_process = lender.tracee.PendingSignals(true) & lender.blocked_signals;
  for (Task* task : std::span(threads).subspan(1)) {
    if (!HasSignalToTake(*task, signals_of_process)) continue;
    task->state<LentThread>().needs_own_run = true;
    return {};
  }
  return threads;
}

void Lend(RecordSession& session, Task& lender, const std::vector<Task*>& threads) {
  auto& space = lender.space->state<LendingSpace>();
  AssignAreas(space, threads);
  Loan loan;
  ThreadTable table;
  table.count = threads.size();
  table.running = 0;
  table.holds_all = threads.size() == lender.group()->members.size();
  table.random = session.turns.policy().DrawSeed();
  table.state_components = arch::SwitchedStateComponents();
  table.fruitless_yields = space.fruitless_yields;
  for (Task* task : threads) {
    const bool is_lender = task == &lender;
    if (!is_lender && std::exchange(task->was_switched_out, false))
      RecordContextSwitch(session, *task);
    if (!is_lender && !std::exchange(task->state<LentThread>().is_state_in_buffer, true))
      lender.memory().Write(AreaOf(*task), arch::ToSwitchedState(task->tracee.ReadExtendedState()));
    const Registers registers = is_lender ? task->started_with() : task->tracee.registers();
    table.entries[loan.members.size()] = EntryFor(*task, registers);
    loan.members.push_back({task->id(), registers, is_lender});
  }
  lender.memory().Write(kTableAddress,
                        BytesOf(table).first(kEntriesOffset + table.count * sizeof(TableEntry)));
  preload::Settings settings = lender.space->buffer.settings();
  settings.may_switch = true;
  settings.has_outside_rival = false;
  lender.space->buffer.Configure(lender.memory(), settings);
  lender.state<Loan>() = std::move(loan);
}

// What the last thread has done since the last switch stays in the buffer, for its own next event.
void RecordSwitches(RecordSession& session, Task& lender) {
  Loan& loan = lender.state<Loan>();
  if (std::exchange(loan.is_recorded, true)) return;
  BufferLink& buffer = lender.space->buffer;
  const Bytes records = buffer.TakeRecords(lender.id(), lender.memory(), lender.blocked_signals);
  const Nanoseconds now = Now();
  SwitchEvents events{
      {}, loan.running, lender.space->patches.Snapshot(), lender.MillisecondsRunning()};
  std::vector<Task*> tasks;
  for (const Loan::Member& member : loan.members) {
    tasks.push_back(session.tasks.at(member.id).get());
    events.threads.push_back({member.id, RecordReader::For(*tasks.back())});
  }
  std::vector<std::optional<size_t>> last_switches(tasks.size());
  size_t start = 0;
  size_t batch_start = 0;
  uint64_t count = 0;
  const auto end_batch = [&](size_t next_start) {
    if (count != 0)
      session.journal.AppendBatch({{records.data() + batch_start, records.data() + start},
                                   std::exchange(count, 0),
                                   events});
    batch_start = next_start;
    events.first = loan.running;
  };
  ForEachHeader(records, [&](size_t offset, const preload::CallRecord& header) {
    if (!SwitchEvents::IsSwitch(header)) return;
    Task& task = *tasks[loan.running];
    if (const auto calls = std::span(records).subspan(start, offset - start); !calls.empty()) {
      loan.members[loan.running].has_made_calls = true;
      if (NotePlainCalls(session, task, calls)) {
        ++count;
      } else {
        end_batch(offset);
        RecordCalls(session, task, calls, events.run_milliseconds);
      }
    }
    ++count;
    last_switches[loan.running] = offset;
    NoteWaitOrYield(task, now);
    loan.running = events.NextThread(header);
    loan.members[loan.running].has_run = true;
    start = offset + header.size;
  });
  end_batch(start);
  for (size_t index = 0; index < tasks.size(); ++index) {
    if (const auto offset = last_switches[index])
      loan.members[index].registers = events.EventAt(records, *offset, index).second;
  }
  loan.has_later_calls = start != records.size();
  buffer.PutBack(records.size() - start);
  lender.has_unread_calls = false;
  tasks[loan.running]->has_unread_calls = true;
}

// `blank` is any thread's extended state, for the parts that the buffer's code does not switch.
void MoveToRecordedPlace(Task& task, const Loan::Member& member, Bytes blank) {
  arch::FromSwitchedState(task.memory().Read({AreaOf(task), preload::kExtendedStateRoom}), blank);
  task.tracee.WriteExtendedState(blank);
  task.tracee.set_registers(member.registers);
  task.MarkUnmoved();
  task.state<LentThread>().is_state_in_buffer = true;
}

void ReadBackTable(RecordSession& session, Task& lender, const Loan& loan) {
  const Bytes bytes = lender.memory().Read(
      {kTableAddress, kEntriesOffset + loan.members.size() * sizeof(TableEntry)});
  ThreadTable table{};
  std::memcpy(&table, bytes.data(), bytes.size());
  lender.space->state<LendingSpace>().fruitless_yields = table.fruitless_yields;
  for (size_t index = 0; index < loan.members.size(); ++index) {
    const Loan::Member& member = loan.members[index];
    if (!member.has_run) continue;
    Task& task = *session.tasks.at(member.id);
    auto& lent = task.state<LentThread>();
    const bool is_running = index == loan.running;
    lent.waiting = table.entries[index].waiting;
    lent.has_given_way = !is_running && table.entries[index].has_given_way;
    if (is_running) lent.waiting.wait = {};
    if (lent.waiting.wait.kind != preload::Wait::Kind::kNothing) {
      NotePaused(task, !member.has_made_calls);
    } else if (member.has_made_calls || (is_running && loan.has_later_calls)) {
      NoteNotPaused(task);
    }
  }
}

}  // namespace

bool NeedsOwnRun(const Task& task) {
  // Before its first run, a thread's syscalls are not caught yet.
  return task.phase() != Phase::kStopped || task.started_at() == 0 ||
         task.detach != Detach::kNone || task.state<LentThread>().needs_own_run ||
         HasPausedTooLong(task) || IsNextCallTraced(task) || HasSplitUpdate(task) ||
         !IsTimestampTrapUpToDate(task);
}

void NoteCallForLending(Task& task, const Call& call) {
  constexpr uint64_t kAsPthreads = CLONE_FILES | CLONE_FS;
  constexpr std::array kSetsThreadApart = {
      SYS_unshare,   SYS_setns,     SYS_setuid,    SYS_setgid,    SYS_setreuid,
      SYS_setregid,  SYS_setresuid, SYS_setresgid, SYS_setfsuid,  SYS_setfsgid,
      SYS_setgroups, SYS_capset,    SYS_signalfd,  SYS_signalfd4, kernel::kLandlockRestrictSelf};
  const uint64_t flags = ReadCloneArguments(task.memory(), call).flags;
  if (std::ranges::count(kSetsThreadApart, call.number) != 0 ||
      arch::AddsThreadState(call.number, call.arguments[0]) ||
      ((flags & CLONE_THREAD) != 0 && (flags & kAsPthreads) != kAsPthreads)) {
    task.space->state<LendingSpace>().threads_differ = true;
  }
}

bool CanLend(const RecordSession& session, const Task& task) {
  // A count of branches, or a timer that is aimed at a thread, belongs to a kernel thread.
  return task.space->buffer.settings().mode == preload::Mode::kRecord && session.journal.active() &&
         !session.lets_all_go && session.options.clock == Clock::kState &&
         !task.process->signals_threads && !task.space->state<LendingSpace>().threads_differ &&
         arch::SwitchedStateComponents() != 0;
}

void ConsiderLending(RecordSession& session, Task& lender, bool is_worthwhile) {
  auto& lent = lender.state<LentThread>();
  lent.needs_own_run = lent.is_state_in_buffer = false;
  lent.waiting.wait = {};
  if (is_worthwhile && Turns::HasRival(lender) && CanLend(session, lender) &&
      !lender.space->buffer.settings().trace_next_call) {
    if (const std::vector<Task*> threads = ChooseMembers(lender); !threads.empty())
      Lend(session, lender, threads);
  }
  lent.has_given_way = false;
}

bool IsLending(const Task& task) { return !task.state<Loan>().members.empty(); }

void NoteOutsideRival(Task& rival) {
  // Such a thread mostly waits again. A few of them would leave a thread that yields no time to
  // work.
  const bool has_timed_out = rival.is_parked() && rival.IsIn(SYS_futex) &&
                             arch::SyscallResult(rival.tracee.registers()) == -ETIMEDOUT;
  for (Task* holder : rival.group()->holders) {
    if (holder != &rival && holder->phase() == Phase::kRunning && holder->space &&
        holder->space->has_buffer &&
        (IsLending(*holder) || holder->space->has_learnt_spins || !has_timed_out))
      holder->space->buffer.Change(holder->memory(), &preload::Settings::has_outside_rival, true);
  }
}

Task& Reclaim(RecordSession& session, Task& lender) {
  RecordSwitches(session, lender);
  const Loan loan = std::exchange(lender.state<Loan>(), {});
  lender.space->buffer.Change(lender.memory(), &preload::Settings::may_switch, false);
  ReadBackTable(session, lender, loan);
  Task& running = *session.tasks.at(loan.members[loan.running].id);

  Registers registers = lender.tracee.registers();
  const uint64_t syscall = lender.tracee.syscall_number();
  const preload::Landmarks landmarks = BufferLandmarks();
  const bool is_mid_switch = registers.ip().value() >= landmarks.switch_recorded &&
                             registers.ip().value() < landmarks.switch_end;
  // The buffer's code sets these ahead of a switch, if it needs a syscall for that.
  if (!lender.space->buffer.settings().can_read_bases) {
    arch::CopyThreadPointers(loan.members[loan.running].registers, registers);
    lender.tracee.set_registers(registers);
  }
  Bytes state;
  for (size_t index = 0; index < loan.members.size(); ++index) {
    const Loan::Member& member = loan.members[index];
    if (!member.has_run || (index == loan.running && !is_mid_switch)) continue;
    if (state.empty()) state = lender.tracee.ReadExtendedState();
    MoveToRecordedPlace(*session.tasks.at(member.id), member, state);
  }

  running.state<LentThread>().is_state_in_buffer = false;
  if (is_mid_switch) {
    running.tracee.set_ip(running.space->patches.RunningAddress(running.started_with().ip()));
  } else if (&running != &lender) {
    running.tracee.WriteExtendedState(state);
    running.tracee.set_registers(registers);
    running.tracee.set_syscall_number(syscall);
  }
  if (&running != &lender) running.space->buffer.SetMask(running.memory(), running.blocked_signals);
  return running;
}

void RecallPausedThreads(RecordSession& session, Task& lender) {
  RecordSwitches(session, lender);
  Loan& loan = lender.state<Loan>();
  for (size_t index = 1; index < loan.members.size(); ++index) {
    Loan::Member& member = loan.members[index];
    Task& task = *session.tasks.at(member.id);
    if (index == loan.running) {
      Turns::Withdraw(task);
    } else if (member.has_run) {
      MoveToRecordedPlace(task, member, task.tracee.ReadExtendedState());
    }
  }
  if (loan.running != 0) loan.members[1] = loan.members[loan.running];
  loan.running = std::min<size_t>(loan.running, 1);
  loan.members.resize(loan.running + 1);
}

void EndLendingAtExit(RecordSession& session, const Task& task) {
  if (!task.group()) return;
  for (Task* lender : task.group()->holders) {
    if (!IsLending(*lender) || lender->process != task.process) continue;
    // It may still be running, for as long as the signal takes to reach its core.
    const auto stop =
        lender == &task ? std::nullopt : session.stops.WaitFor(lender->id(), Now() + kSecond);
    if (stop) session.stops.PutBack(*stop);
    RecordSwitches(session, *lender);
    lender->state<Loan>() = {};
  }
}

}  // namespace flakerec
