#include "recorder/record/schedule/stepped_search.h"

#include <utility>

namespace flakerec {
namespace {

struct SteppedSearch {
  Seek seek = Seek::kNothing;
};

}  // namespace

bool MaySearchBySteps(const RecordSession& session, const Task& task) {
  return !session.stopping && task.has_turn() && task.group()->holders.size() == 1 &&
         Turns::HasRival(task);
}

void BeginSteppedSearch(Task& task, Seek seek) {
  task.state<SteppedSearch>().seek = seek;
  task.group()->slice_over = true;
  // It is reported before any instruction runs.
  task.Interrupt();
}

Seek EndSteppedSearch(Task& task) {
  return std::exchange(task.state<SteppedSearch>().seek, Seek::kNothing);
}

}  // namespace flakerec
