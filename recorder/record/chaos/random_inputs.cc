#include <sys/syscall.h>

#include "recorder/record/chaos/perturbation.h"
#include "recorder/schedule/random.h"

namespace flakerec {
namespace {

// So that a rerun of a failure gets the same.
class RandomInputs final : public Perturbation {
 public:
  RandomInputs(RecordSession& session, ChaosPolicy& policy) : Perturbation(session, policy) {
    session.TraceCalls({SYS_getrandom});
  }

  void OnCallExit(Task& task, Call& call, int64_t result) override {
    if (call.number != SYS_getrandom || result <= 0) return;
    Random random(policy_.Draw(task.id(), UINT64_MAX));
    Bytes bytes(result);
    for (uint8_t& byte : bytes) byte = random.Next();
    task.memory().Write(Address(call.arguments[0]), bytes);
  }
};

}  // namespace

std::unique_ptr<Perturbation> MakeRandomInputs(RecordSession& session, ChaosPolicy& policy) {
  if (!policy.plan().seeds_random_inputs) return nullptr;
  return std::make_unique<RandomInputs>(session, policy);
}

}  // namespace flakerec
