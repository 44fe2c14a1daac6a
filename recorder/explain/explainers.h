#pragma once

#include "recorder/capture/opened_capture.h"
#include "recorder/explain/explanation.h"
#include "recorder/explain/replay_inspector.h"

// An explainer is a function, in a file of its own, that adds one family of findings if they apply
// to the capture. To add one, write that file and list the function here.
namespace flakerec::explain {

struct ExplainContext {
  const OpenedCapture& capture;
  ReplayInspector& inspector;
  Explanation& explanation;
  const debug::Cursor::EventHandler& on_event;
  size_t failed_program = 0;
  // An earlier explainer has shown why the test failed, and not only where.
  bool has_cause = false;
  // It is a failed call that the check has not used directly, and correct programs make many of
  // those. A pause that a hunt has shown the failure to need goes before it.
  bool is_cause_weak = false;
};

// They run in this order. One that finds a cause puts that first.
#define FOR_EACH_EXPLAINER(DO) \
  DO(ExplainSanitizers)        \
  DO(ExplainWaits)             \
  DO(ExplainCauses)            \
  DO(ExplainCrash)             \
  DO(ExplainPauses)            \
  DO(ExplainVariations)

#define DECLARE_EXPLAINER(name) void name(ExplainContext& context);
FOR_EACH_EXPLAINER(DECLARE_EXPLAINER)
#undef DECLARE_EXPLAINER

}  // namespace flakerec::explain
