#include <dirent.h>
#include <sys/syscall.h>

#include <algorithm>
#include <cstring>

#include "recorder/os/proc.h"
#include "recorder/record/chaos/perturbation.h"
#include "recorder/schedule/random.h"

namespace flakerec {
namespace {

// Each file system lists a folder in an order of its own, which for ext4 is that of a seeded hash
// of the names. So is this one, within what one call returns.
class ListingOrder final : public Perturbation {
 public:
  ListingOrder(RecordSession& session, ChaosPolicy& policy) : Perturbation(session, policy) {
    session.TraceCalls({SYS_getdents64, SYS_lseek});
  }

  void OnCallExit(Task& task, Call& call, int64_t result) override {
    const auto descriptor = static_cast<int>(call.arguments[0]);
    // After `seekdir`, the kernel goes on in its own order.
    if (call.number == SYS_lseek && call.arguments[1] != 0 &&
        folders_.contains(PathOf(task, descriptor)))
      policy_.variations().NoteUnfit(VariationKind::kListing);
    if (call.number != SYS_getdents64 || result <= 0) return;
    const std::string folder = PathOf(task, descriptor);
    if (folder.starts_with("/proc") || folder.starts_with("/sys")) return;
    const Address place(call.arguments[1]);
    std::vector<Entry> entries = Split(task.memory().Read({place, static_cast<uint64_t>(result)}));
    if (entries.size() < 2) return;
    // A folder is listed alike each time.
    const auto [known, is_new] = folders_.try_emplace(folder);
    if (is_new) known->second = policy_.variations().NextChance(VariationKind::kListing);
    const std::optional<uint64_t> salt = known->second;
    const auto rank = [&](const Entry& entry) {
      return Mix(salt.value_or(0), std::hash<std::string>()(entry.name));
    };
    if (!salt || std::ranges::is_sorted(entries, {}, rank)) return;
    std::ranges::sort(entries, {}, rank);
    Bytes listing;
    for (const Entry& entry : entries)
      listing.insert(listing.end(), entry.bytes.begin(), entry.bytes.end());
    task.memory().Write(place, listing);
    NoteVaried(VariationKind::kListing, task,
               folder + " was listed in another order: " + FirstNames(entries));
  }

 private:
  struct Entry {
    std::string name;
    Bytes bytes;
  };

  static std::string PathOf(const Task& task, int descriptor) {
    return ReadLink(DescriptorPath(task.id(), descriptor));
  }

  static std::vector<Entry> Split(const Bytes& listing) {
    constexpr size_t kName = offsetof(dirent64, d_name);
    std::vector<Entry> entries;
    for (std::span<const uint8_t> rest = listing; rest.size() > kName;) {
      uint16_t size = 0;
      std::memcpy(&size, &rest[offsetof(dirent64, d_reclen)], sizeof size);
      if (size <= kName || size > rest.size()) return {};
      const auto name = rest.first(size).subspan(kName);
      entries.push_back(
          {{name.begin(), std::ranges::find(name, 0)}, {rest.begin(), rest.begin() + size}});
      rest = rest.subspan(size);
    }
    return entries;
  }

  static std::string FirstNames(const std::vector<Entry>& entries) {
    constexpr size_t kMost = 6;
    std::string names;
    for (size_t index = 0; index < std::min(entries.size(), kMost); ++index)
      names += (index == 0 ? "" : ", ") + entries[index].name;
    return names + (entries.size() > kMost ? ", ..." : "");
  }

  std::map<std::string, std::optional<uint64_t>> folders_;  // With the seed of each one's order.
};

}  // namespace

std::unique_ptr<Perturbation> MakeListingOrder(RecordSession& session, ChaosPolicy& policy) {
  if (!policy.variations().SeedOf(VariationKind::kListing)) return nullptr;
  return std::make_unique<ListingOrder>(session, policy);
}

}  // namespace flakerec
