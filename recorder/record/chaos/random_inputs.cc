#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>

#include "recorder/os/proc.h"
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
    const bool opens = call.number == SYS_open || call.number == SYS_openat;
    auto& devices = session_.overrides.traced_reads;
    if (opens && result >= 0 && IsRandomDevice(task, result)) devices.Add(result);
    const bool reads_device = call.number == SYS_read && devices.MayHold(call.arguments[0]) &&
                              IsRandomDevice(task, call.arguments[0]);
    if ((call.number != SYS_getrandom && !reads_device) || result <= 0) return;
    Random random(policy_.Draw(task.id(), UINT64_MAX));
    Bytes bytes(result);
    for (uint8_t& byte : bytes) byte = random.Next();
    task.memory().Write(Address(call.arguments[reads_device ? 1 : 0]), bytes);
  }

 private:
  static bool IsRandomDevice(const Task& task, uint64_t descriptor) {
    const auto status = StatDescriptor(task.id(), static_cast<int>(descriptor));
    return status && S_ISCHR(status->st_mode) &&
           (status->st_rdev == makedev(1, 8) || status->st_rdev == makedev(1, 9));
  }
};

}  // namespace

std::unique_ptr<Perturbation> MakeRandomInputs(RecordSession& session, ChaosPolicy& policy) {
  if (!policy.plan().seeds_random_inputs) return nullptr;
  return std::make_unique<RandomInputs>(session, policy);
}

}  // namespace flakerec
