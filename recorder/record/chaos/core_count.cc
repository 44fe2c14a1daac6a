#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <bit>

#include "recorder/os/descriptor.h"
#include "recorder/os/proc.h"
#include "recorder/record/chaos/perturbation.h"
#include "recorder/record/chaos/start_conditions.h"
#include "recorder/schedule/random.h"
#include "recorder/tracee/buffer_state.h"

namespace flakerec {
namespace {

// Shows the test another number of CPUs, in the two places where the C library looks. With fewer
// than there are, the test has really been confined to those.
class CoreCount final : public Perturbation {
 public:
  CoreCount(RecordSession& session, ChaosPolicy& policy)
      : Perturbation(session, policy),
        count_(CoresToShow(policy.variations().SeedOf(VariationKind::kCores).value())),
        list_(memfd_create("cpus", MFD_CLOEXEC)) {
    session.overrides.is_active = true;
    const std::string list = (count_ == 1 ? "0" : "0-" + std::to_string(count_ - 1)) + "\n";
    if (write(list_.get(), list.data(), list.size()) != std::ssize(list)) list_ = Descriptor();
  }

  void OnCallEntry(Task& task, Call& call) override {
    // It would find that it cannot run on a CPU that is not there.
    if (call.number == SYS_sched_setaffinity) policy_.variations().NoteUnfit(VariationKind::kCores);
    if (call.number != SYS_openat || !list_.valid()) return;
    const std::string path = task.memory().ReadString(Address(call.arguments[1]));
    const bool is_bound =
        path == "/sys/devices/system/cpu/possible" || path == "/sys/devices/system/cpu/present";
    if (path != "/sys/devices/system/cpu/online" &&
        !(is_bound && count_ > sysconf(_SC_NPROCESSORS_CONF)))
      return;
    const std::string ours = DescriptorPath(ThreadId{getpid()}, list_.get());
    task.memory().Write(kInjectionData,
                        {reinterpret_cast<const uint8_t*>(ours.c_str()), ours.size() + 1});
    call.kernel_arguments[1] = kInjectionData.value();
  }

  void OnCallExit(Task& task, Call& call, int64_t result) override {
    if (syscalls::IsError(result)) return;
    if (call.number == SYS_sched_getaffinity) {
      const Address place(call.arguments[2]);
      Bytes mask = task.memory().Read({place, static_cast<uint64_t>(result)});
      int missing = count_;
      for (const uint8_t byte : mask) missing -= std::popcount(byte);
      for (size_t cpu = 0; cpu < 8 * mask.size() && missing > 0; ++cpu) {
        missing -= 1 - (mask[cpu / 8] >> cpu % 8 & 1);
        mask[cpu / 8] |= 1 << cpu % 8;
      }
      task.memory().Write(place, mask);
    } else if (call.number != SYS_openat || call.kernel_arguments[1] == call.arguments[1]) {
      return;
    }
    NoteVaried(VariationKind::kCores, task,
               "the test saw " + std::to_string(count_) + (count_ == 1 ? " CPU" : " CPUs"));
  }

 private:
  int count_;
  Descriptor list_;
};

}  // namespace

std::unique_ptr<Perturbation> MakeCoreCount(RecordSession& session, ChaosPolicy& policy) {
  if (!policy.variations().SeedOf(VariationKind::kCores)) return nullptr;
  return std::make_unique<CoreCount>(session, policy);
}

}  // namespace flakerec
