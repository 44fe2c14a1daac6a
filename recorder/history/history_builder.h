#pragma once

#include <deque>
#include <map>
#include <span>
#include <vector>

#include "recorder/history/call_stack.h"
#include "recorder/history/code_cache.h"
#include "recorder/history/history.h"
#include "recorder/syscalls/buffered_calls.h"

namespace flakerec::history {

// Appends to a History. Once that is long, its older part is thinned, and at last dropped.
class HistoryBuilder {
 public:
  explicit HistoryBuilder(History& history);

  History& history() { return history_; }

  // `records` are the buffered calls on its way, which the event before `event` holds.
  void BeginRun(ThreadId thread, const Registers& registers, EventNumber event, Bytes records);
  // Whole records of the log, and then perhaps one whose block stopped after `last_operations`.
  void ReadLog(const std::deque<Block>& blocks, std::span<const uint64_t> log);
  void ReadBrokenRecord(const Block& block, std::span<const uint64_t> record, size_t operations);
  void EndRun(Address address) { Arrive(address); }
  void LoseTrack();

  // What the kernel did, once the thread is at the event's place. `before` are its registers there.
  void ReadEvent(const Event& event, EventNumber number, const Registers& before);
  void Add(ThreadId thread, Step::Kind kind, Address address);

  // What follows is a run ahead, and takes no room from what has happened.
  void EndReplay();

 private:
  // A call of a function that has a Role.
  struct LibraryCall {
    Role role = Role::kNone;
    size_t depth = 0;
    arch::JumpValues entry{};
  };

  struct Activity {
    CallStack stack;
    LibraryCall library = {};
    Address after_jump = {};  // If the last block has ended in one.
    arch::JumpValues latest_jump{};
    bool is_in_hidden_code = false;
    bool returns_from_hidden_code = false;
    std::optional<uint32_t> syscall = std::nullopt;  // Under way.
  };

  struct VisitCount {
    uint32_t run = 0;
    uint32_t count = 0;
  };

  void Select(ThreadId thread);
  Activity& activity() { return activities_[thread_].back(); }
  Step& Add(Step::Kind kind, Address address = {}, uint64_t size = 0, uint32_t index = 0);
  void Arrive(Address address);
  void ReadOperations(const Block& block, const uint64_t* record, size_t count);
  void ReadExit(const Block& block, const uint64_t* values);
  void EnterLibrary(Role role);
  void LeaveLibrary(uint64_t result);
  uint32_t BeginSyscall(Syscall call);
  void AddKernelWrite(uint32_t call, Address address, std::span<const uint8_t> bytes);
  void AddBufferedCall(const Block& block, const arch::BufferEntryValues& values);
  void ReadEffects(const Event& event, std::optional<uint32_t> call);
  void MakeRoom();

  History& history_;
  ContextTable contexts_;
  std::map<ThreadId, ThreadIndex> thread_indexes_;
  // For each thread: what it does, and then each signal handler that has interrupted that.
  std::vector<std::vector<Activity>> activities_;
  ThreadIndex thread_ = 0;
  bool awaits_destination_ = false;  // The last step is a branch.

  uint32_t run_ = 0;
  EventNumber event_{};
  Bytes records_;
  std::vector<BufferedCall> calls_;
  std::vector<VisitCount> visits_;  // By operation.

  StepIndex floor_ = 0;
  StepIndex thinned_end_ = 0;
};

}  // namespace flakerec::history
