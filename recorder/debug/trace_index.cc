#include "recorder/debug/trace_index.h"

#include "recorder/replay/event_runner.h"

namespace flakerec::debug {

void ProgramFinder::Read(const Event& event, EventNumber number) {
  const std::optional<size_t> known = ProgramOf(event.thread);
  if (const auto* exec = std::get_if<event::Exec>(&event.body)) {
    const std::optional<size_t> former = ProgramOf(exec->former_thread);
    if (former) programs_[*former].was_replaced = true;
    by_thread_[event.thread] = programs_.size();
    programs_.push_back({event.thread, exec->path, number, number, former, {}, false, {}});
  } else if (const auto* spawn = std::get_if<event::Spawn>(&event.body)) {
    const std::optional<size_t> parent = ProgramOf(spawn->parent);
    if (!parent) return;
    by_thread_[event.thread] = spawn->process == event.thread ? programs_.size() : *parent;
    if (spawn->process != event.thread) return;
    programs_.push_back(
        {event.thread, programs_[*parent].path, number, number, parent, {}, false, {}});
  } else if (!known) {
    return;
  } else if (const auto* exit = std::get_if<event::Exit>(&event.body)) {
    programs_[*known].wait_status = exit->wait_status;
  } else if (const auto* signal = std::get_if<event::Signal>(&event.body)) {
    programs_[*known].last_event = number;
    if (!signal->handled) programs_[*known].fatal_signal = number;
  } else if (HasPlace(event.body)) {
    programs_[*known].last_event = number;
  }
  const auto* interruption = std::get_if<event::Interruption>(&event.body);
  has_seen_branch_point_ |=
      interruption != nullptr && std::holds_alternative<point::Branches>(interruption->point);
  if (!has_seen_branch_point_) return;
  if (const auto program = ProgramOf(event.thread)) programs_[*program].follows_branch_point = true;
}

std::optional<size_t> ProgramFinder::ProgramOf(ThreadId thread) const {
  const auto found = by_thread_.find(thread);
  return found == by_thread_.end() ? std::nullopt : std::optional(found->second);
}

size_t TraceIndex::ProgramAt(ThreadId thread, EventNumber event) const {
  const auto later = thread_starts.upper_bound({thread, event});
  return later == thread_starts.begin() ? 0 : std::prev(later)->second;
}

}  // namespace flakerec::debug
