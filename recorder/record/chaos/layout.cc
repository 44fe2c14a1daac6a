#include <sys/mman.h>
#include <sys/syscall.h>

#include "recorder/record/chaos/perturbation.h"
#include "recorder/record/chaos/start_conditions.h"
#include "recorder/record/intercept/injection.h"
#include "recorder/schedule/random.h"

namespace flakerec {
namespace {

// With the kernel's randomisation off, this moves the heap and the mappings of each program by
// seeded amounts. It does so at the first `brk`, which is the first call of the C library.
class SeededLayout final : public Perturbation {
 public:
  SeededLayout(RecordSession& session, ChaosPolicy& policy)
      : Perturbation(session, policy),
        seed_(policy.variations().SeedOf(VariationKind::kLayout).value()) {
    session.TraceCalls({SYS_brk});
    policy.variations().Note(
        VariationKind::kLayout,
        "the heap and the mappings had the addresses of seed " + std::to_string(seed_));
  }

  void OnCallEntry(Task& task, Call& call) override {
    // As much as the kernel moves the heap by, and little enough for a test that limits its memory.
    constexpr uint64_t kMostPages = 1 << 13;
    if (call.number != SYS_brk || call.arguments[0] != 0 || !task.space->program_break.is_null() ||
        call.origin == Call::Origin::kEntryStop)
      return;
    Random random(seed_);
    const uint64_t start = Inject(task, SYS_brk, {0});
    const uint64_t gap = (1 + random.Below(kMostPages)) * kPageSize;
    if (static_cast<uint64_t>(Inject(task, SYS_brk, {start + gap})) == start + gap)
      Inject(task, SYS_munmap, {start, gap});
    Inject(task, SYS_mmap,
           {0, (1 + random.Below(kMostPages)) * kPageSize, PROT_NONE,
            MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, ~uint64_t{0}, 0});
    call.NoteInjection();
  }

 private:
  uint64_t seed_;
};

}  // namespace

std::unique_ptr<Perturbation> MakeLayout(RecordSession& session, ChaosPolicy& policy) {
  if (!policy.variations().SeedOf(VariationKind::kLayout) || !CanFixLayout()) return nullptr;
  return std::make_unique<SeededLayout>(session, policy);
}

}  // namespace flakerec
