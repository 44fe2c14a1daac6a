#include "recorder/record/time/idle_watch.h"

#include <set>

#include "recorder/record/time/timed_calls.h"

namespace flakerec {

void IdleWatch::NoteProgress(const RecordSession& session) {
  since_ = session.clock.now();
  skips_ = 0;
  last_look_.clear();
}

bool IdleWatch::RepeatsItself(RecordSession& session) {
  // A look hashes memory. The number is a multiple of the periods that a few pollers may have.
  constexpr uint64_t kSkipsPerLook = 420;
  if (++skips_ % kSkipsPerLook != 0) return false;
  bool is_same =
      !session.clock.NextFiring() && !session.turns.end_of_delay() && !FireTimers(session);
  std::set<const AddressSpace*> hashed;
  for (const auto& [id, task] : session.tasks) {
    if (!task->space || !task->call) continue;
    Thread& last = last_look_[id];
    const Call& call = *task->call;
    // A wait that has lasted since the last look will end, and may then change everything.
    is_same &= last.registers == call.entry && !(call.deadline && call.deadline == last.deadline);
    last.registers = call.entry;
    last.deadline = call.deadline;
    if (hashed.insert(task->space.get()).second)
      is_same &=
          last.memory.Update(id, task->memory(), task->space->PrivateRanges()) == MemoryDigest();
  }
  return is_same;
}

Nanoseconds IdleWatch::TimeIdle(const RecordSession& session) const {
  constexpr uint64_t kLeastSkips = 100;  // A few long sleeps are no hang.
  return skips_ >= kLeastSkips ? session.clock.now() - since_ : 0;
}

}  // namespace flakerec
