#pragma once

#include <csignal>
#include <memory>

#include "recorder/record/model/session.h"
#include "recorder/schedule/chaos_policy.h"

namespace flakerec {

// One way in which --chaos disturbs a test, beyond its choice of thread. To add one, write a file
// that derives from this class and defines the factory, and add a line to FLAKEREC_PERTURBATIONS.
// It keeps its state in its members or in attachments, and draws its chances from `policy`.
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
  virtual std::optional<Next> OnFault(Task& /*task*/, const siginfo_t& /*fault*/) { return {}; }
  virtual void UncoverCode(Task& /*task*/) {}

 protected:
  RecordSession& session_;
  ChaosPolicy& policy_;
};

#define FLAKEREC_PERTURBATIONS(X) \
  X(MakeWakeOrder)                \
  X(MakeAccessProbes)

#define FLAKEREC_DECLARE(factory) \
  std::unique_ptr<Perturbation> factory(RecordSession& session, ChaosPolicy& policy);
FLAKEREC_PERTURBATIONS(FLAKEREC_DECLARE)
#undef FLAKEREC_DECLARE

}  // namespace flakerec
