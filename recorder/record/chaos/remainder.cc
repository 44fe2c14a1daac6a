#include "recorder/record/chaos/remainder.h"

#include <sys/mman.h>

#include <algorithm>

#include "recorder/os/proc.h"
#include "recorder/record/chaos/probed_code.h"
#include "recorder/record/schedule/counted_probes.h"

namespace flakerec {
namespace {

struct CountedCode {
  bool has_probes = false;
};

class Remainder final : public ChaosRemainder {
 public:
  Remainder(RecordSession& session, ChaosPolicy& policy,
            std::vector<std::unique_ptr<Perturbation>> perturbations)
      : session_(session), policy_(policy), perturbations_(std::move(perturbations)) {}

  void BeforeResume(Task& task) override {
    const std::set<SiteName>& sites = policy_.plan().counted_sites;
    if (sites.empty() || !HasCompany(task) ||
        std::exchange(task.space->state<CountedCode>().has_probes, true))
      return;
    // A page of the file may also be mapped as data.
    const std::vector<KernelMapping> mappings = ReadMappings(task.id());
    std::vector<Address> addresses = AddressesOf(*task.space, sites);
    std::erase_if(addresses, [&](Address address) {
      return std::ranges::none_of(mappings, [&](const KernelMapping& mapping) {
        return mapping.range.Contains(address) &&
               (mapping.protection & (PROT_EXEC | PROT_WRITE)) == PROT_EXEC;
      });
    });
    // Most runs switch often from the start, and some only a few times in a long test.
    const int64_t widest_gap = policy_.plan().counts_rare_sites ? 2 : 2000;
    PlaceCountedProbes(session_, task, addresses, widest_gap, policy_.Draw(task.id(), UINT64_MAX));
  }

  void OnCallEntry(Task& task, Call& call) override {
    for (const auto& each : perturbations_) each->OnCallEntry(task, call);
  }

  void OnCallExit(Task& task, Call& call, int64_t result) override {
    for (const auto& each : perturbations_) each->OnCallExit(task, call, result);
  }

 private:
  RecordSession& session_;
  ChaosPolicy& policy_;
  std::vector<std::unique_ptr<Perturbation>> perturbations_;
};

}  // namespace

std::unique_ptr<ChaosRemainder> MakeRemainder(
    RecordSession& session, ChaosPolicy& policy,
    std::vector<std::unique_ptr<Perturbation>> perturbations) {
  return std::make_unique<Remainder>(session, policy, std::move(perturbations));
}

}  // namespace flakerec
