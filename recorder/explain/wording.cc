#include "recorder/explain/wording.h"

#include <utility>

namespace flakerec::explain {

Stack Wording::StackAt(history::StepIndex step, const std::string& action) {
  Stack stack{ThreadOf(step) + " " + action, history().ThreadAt(step), std::nullopt,
              context_.inspector.FramesAt(history().CodeOfFrames(step))};
  // A syscall's place is after it, where its thread may not be the next to run.
  const auto before =
      history().Latest(step, history().steps[step].thread, history::Step::Kind::kOperation);
  if (const auto place = step < history().end_of_replay ? history().PlaceOf(before.value_or(step))
                                                        : std::nullopt) {
    stack.event = place->event;
    stack.visit = place->visit;
  }
  return stack;
}

void Wording::GoToFailure() {
  if (std::exchange(has_moved_, false)) context_.inspector.GoTo(analysis_.program, analysis_.place);
}

bool Wording::GoTo(history::StepIndex step) {
  has_moved_ = true;
  const auto place = history().PlaceOf(step);
  if (place) context_.inspector.TryGoTo(analysis_.program, *place);
  return place.has_value();
}

}  // namespace flakerec::explain
