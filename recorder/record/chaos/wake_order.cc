#include <linux/futex.h>
#include <sys/syscall.h>

#include <algorithm>
#include <memory>

#include "recorder/record/chaos/perturbation.h"
#include "recorder/record/intercept/injection.h"
#include "recorder/record/schedule/waits.h"

namespace flakerec {
namespace {

// Linux wakes the thread that has waited longest on a futex, which it does not promise. Moving some
// waiters to another word and back puts them last.
class WakeOrder final : public Perturbation {
 public:
  using Perturbation::Perturbation;

  void OnCallEntry(Task& task, Call& call) override {
    const std::optional<Address> futex = FutexWokenBy(call);
    if (!futex) return;
    const auto waiters = std::ranges::count_if(task.group()->members, [&](const auto& member) {
      return IsWaiting(*member.second) && FutexWaitedOn(*member.second->call) == futex;
    });
    if (waiters <= static_cast<uint32_t>(call.arguments[2]) ||
        call.origin == Call::Origin::kEntryStop)
      return;
    const uint64_t passed_over = policy_.Draw(task.id(), waiters);
    if (passed_over == 0) return;
    const uint64_t requeue = FUTEX_REQUEUE | (call.arguments[1] & FUTEX_PRIVATE_FLAG);
    Inject(task, SYS_futex, {futex->value(), requeue, 0, passed_over, preload::kDataAddress});
    Inject(task, SYS_futex, {preload::kDataAddress, requeue, 0, passed_over, futex->value()});
    call.NoteInjection();
  }
};

}  // namespace

std::unique_ptr<Perturbation> MakeWakeOrder(RecordSession& session, ChaosPolicy& policy) {
  return std::make_unique<WakeOrder>(session, policy);
}

}  // namespace flakerec
