#pragma once

#include <map>

#include "recorder/debug/trace_index.h"
#include "traces_schema/trace_reader.h"

namespace flakerec::debug {

// A debugger stops and copies a thread between its events, which a count of branches would not
// survive. So a trace with such points is replayed once beforehand, to name each of them by its
// state.
class StatePoints {
 public:
  // Throws if the replay diverges.
  StatePoints(TraceReader trace, const Program& program);

  void Rewrite(EventNumber number, Event& event) const;

 private:
  std::map<EventNumber, point::State> states_;
};

}  // namespace flakerec::debug
