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
    if (opens && result >= 0 && IsRandomDevice(task, result)) {
      has_opened_device_ = true;
      session_.TraceCalls({SYS_read});
    }
    const bool reads_device =
        has_opened_device_ && call.number == SYS_read && IsRandomDevice(task, call.arguments[0]);
    if ((call.number != SYS_getrandom && !reads_device) || result <= 0) return;
    Random random(policy_.Draw(task.id(), UINT64_MAX));
    Bytes bytes(result);
    for (uint8_t& byte : bytes) byte = random.Next();
    task.memory().Write(Address(call.arguments[reads_device ? 1 : 0]), bytes);
  }

 private:
  static bool IsRandomDevice(const Task& task, uint64_t descriptor) {
    struct stat status {};
    return stat(DescriptorPath(task.id(), static_cast<int>(descriptor)).c_str(), &status) == 0 &&
           S_ISCHR(status.st_mode) &&
           (status.st_rdev == makedev(1, 8) || status.st_rdev == makedev(1, 9));
  }

  bool has_opened_device_ = false;
};

}  // namespace

std::unique_ptr<Perturbation> MakeRandomInputs(RecordSession& session, ChaosPolicy& policy) {
  if (!policy.plan().seeds_random_inputs) return nullptr;
  return std::make_unique<RandomInputs>(session, policy);
}

}  // namespace flakerec
