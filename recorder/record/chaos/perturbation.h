#pragma once

#include <csignal>
#include <memory>

#include "recorder/record/model/session.h"
#include "recorder/schedule/chaos_policy.h"

namespace flakerec {

// One way in which --chaos disturbs a test, beyond its choice of thread. To add one, write a file
// that derives from this class and defines the factory, and add a line to FLAKEREC_PERTURBATIONS.
// It keeps its state in its members or in attachments, and draws its chances from `policy`.
// A factory returns null if the run does not have that perturbation.
class Perturbation {
 public:
  Perturbation(RecordSession& session, ChaosPolicy& policy) : session_(session), policy_(policy) {}
  virtual ~Perturbation() = default;

  // As in Scheduler. Each hook is called for all perturbations, in their order below.
  virtual void OnSpawn(Task& /*parent*/, Task& /*child*/, uint64_t /*clone_flags*/) {}
  virtual void OnExit(Task& /*task*/) {}
  virtual void OnResume(Task& /*task*/) {}
  virtual void OnSliceEnd(Task& /*task*/) {}
  // It may change the arguments that the kernel gets, or supply the result.
  virtual void OnCallEntry(Task& /*task*/, Call& /*call*/) {}
  virtual void OnCallExit(Task& /*task*/, Call& /*call*/, int64_t /*result*/) {}
  virtual void OnNativeRun(Task& /*task*/) {}
  virtual std::optional<Next> OnFault(Task& /*task*/, const siginfo_t& /*fault*/) { return {}; }
  virtual void UncoverCode(Task& /*task*/) {}

 protected:
  // For OnCallExit.
  void NoteVaried(VariationKind kind, const Task& task, const std::string& text) {
    policy_.variations().Note(kind, text,
                              {{task.id(), EventNumber{Raw(session_.journal.latest_event()) + 1}}});
  }

  RecordSession& session_;
  ChaosPolicy& policy_;
};

#define FLAKEREC_PERTURBATIONS(X) \
  X(MakeStoreBuffers)             \
  X(MakeWakeOrder)                \
  X(MakeDate)                     \
  X(MakeShortIo)                  \
  X(MakeListingOrder)             \
  X(MakeLayout)                   \
  X(MakeCoreCount)                \
  X(MakeRandomInputs)             \
  X(MakeAccessProbes)

#define FLAKEREC_DECLARE(factory) \
  std::unique_ptr<Perturbation> factory(RecordSession& session, ChaosPolicy& policy);
FLAKEREC_PERTURBATIONS(FLAKEREC_DECLARE)
#undef FLAKEREC_DECLARE

}  // namespace flakerec
