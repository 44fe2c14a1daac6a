#pragma once

#include <optional>
#include <string>

#include "recorder/debug/timeline.h"
#include "recorder/explain/debug_info.h"
#include "recorder/explain/explanation.h"

namespace flakerec::explain {

// A replay that can be taken to any event of any program, to look at its threads there.
class ReplayInspector {
 public:
  // `trace_index` and `files` outlive this.
  ReplayInspector(std::string trace_folder, const debug::TraceIndex& trace_index,
                  debug::SymbolFiles& files, debug::Cursor::EventHandler on_event)
      : trace_folder_(std::move(trace_folder)),
        trace_index_(trace_index),
        files_(files),
        on_event_(std::move(on_event)) {}

  const debug::TraceIndex& trace_index() const { return trace_index_; }

  void GoTo(size_t program, const debug::Place& place);
  // To just after one of the thread's events.
  void GoTo(ThreadId thread, EventNumber event) {
    GoTo(trace_index_.ProgramAt(thread, event), {event});
  }

  // False if a search for a visit has gone astray. The replay is then just before that search.
  bool TryGoTo(size_t program, const debug::Place& place);
  // Until the next move, so that another replay can run.
  void Close();

  debug::Cursor& now() { return timeline_.value().now(); }
  bool HasThread(ThreadId thread);

  // With no frames if the thread is not there.
  Stack StackOf(ThreadId thread, std::string label,
                std::optional<EventNumber> event = std::nullopt);
  std::vector<Frame> FramesAt(const std::vector<Address>& code);
  // The variables of `user`'s frames are tried first.
  std::optional<std::string> NameData(Address address, ThreadId user);

  DebugInfo& info();

 private:
  std::string trace_folder_;
  const debug::TraceIndex& trace_index_;
  debug::SymbolFiles& files_;
  debug::Cursor::EventHandler on_event_;
  std::optional<debug::Timeline> timeline_;
  size_t program_ = 0;
  std::optional<DebugInfo> info_;
  bool has_moved_ = false;  // Since that was last used.
};

}  // namespace flakerec::explain
