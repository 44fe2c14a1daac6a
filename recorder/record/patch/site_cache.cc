#include "recorder/record/patch/site_cache.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include <array>
#include <cstring>
#include <exception>
#include <span>
#include <string_view>

#include "recorder/os/clock.h"
#include "recorder/os/descriptor.h"
#include "recorder/os/folders.h"

namespace flakerec {
namespace {

// Changes whenever an entry's layout does, or what a scan finds.
constexpr uint64_t kVersion = 2;
constexpr uint64_t kSlots = 4096;
constexpr off_t kLargestEntry = 1 << 20;

uint64_t HashOf(std::string_view bytes, uint64_t seed) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed);
}

// An entry is a series of lists, each after its length, and then their hash.
class EntryWriter {
 public:
  template <class List>
  void operator()(const List& list) {
    Put(uint64_t{list.size()});
    for (const auto& item : list) Put(item);
  }

  template <class Item>
  void Put(const Item& item) {
    text.append(reinterpret_cast<const char*>(&item), sizeof item);
  }

  std::string text;
};

class EntryReader {
 public:
  explicit EntryReader(std::string_view text) : rest_(text) {}

  template <class List>
  void operator()(List& list) {
    for (auto left = Take<uint64_t>(); left > 0 && !rest_.empty(); --left)
      list.insert(list.end(), Take<typename List::value_type>());
  }

 private:
  template <class Item>
  Item Take() {
    Item item{};
    rest_.remove_prefix(rest_.copy(reinterpret_cast<char*>(&item), sizeof item));
    return item;
  }

  std::string_view rest_;
};

template <class Sites, class Visit>
void ForEachList(Sites& sites, Visit& visit) {
  visit(sites.code.untrappable);
  visit(sites.code.spills);
  visit(sites.code.fixed_calls);
  visit(sites.code.fixed_cpu_queries);
  visit(sites.used_calls);
}

std::string Encode(const FileSites& sites) {
  EntryWriter writer;
  ForEachList(sites, writer);
  writer.Put(HashOf(writer.text, sites.fingerprint));
  return writer.text;
}

bool Decode(std::string_view text, FileSites& sites) {
  uint64_t hash = 0;
  if (text.size() < sizeof hash) return false;
  std::memcpy(&hash, text.data() + text.size() - sizeof hash, sizeof hash);
  text.remove_suffix(sizeof hash);
  if (hash != HashOf(text, sites.fingerprint)) return false;
  EntryReader reader(text);
  ForEachList(sites, reader);
  return true;
}

std::string ReadBuildId(int descriptor) {
  std::array<uint8_t, 2048> head;
  const auto elf = arch::ElfFile::Parse(std::span(head).first(ReadAt(descriptor, 0, head)));
  return std::string(elf ? elf->BuildId() : "");
}

arch::CodeSites Scan(int descriptor, uint64_t size, bool is_loader) {
  void* view = mmap(nullptr, size, PROT_READ, MAP_PRIVATE, descriptor, 0);
  if (view == MAP_FAILED) return {};
  auto unmap = [&](void* address) { munmap(address, size); };
  const std::unique_ptr<void, decltype(unmap)> owner(view, unmap);
  return arch::ScanCode({static_cast<const uint8_t*>(view), size}, is_loader, descriptor);
}

}  // namespace

std::shared_ptr<FileSites> SiteCache::SitesOf(int descriptor, bool is_loader, bool settled) {
  struct stat status {};
  fstat(descriptor, &status);
  const std::string build_id = ReadBuildId(descriptor);
  // `strip` and `patchelf` keep the build id.
  const std::array<int64_t, 5> facts = {status.st_size, ToNanoseconds(status.st_mtim),
                                        ToNanoseconds(status.st_ctim),
                                        static_cast<int64_t>(status.st_ino), is_loader ? 1 : 0};
  auto sites = std::make_shared<FileSites>();
  sites->fingerprint = HashOf(build_id, XXH3_64bits_withSeed(&facts, sizeof facts, kVersion));
  std::string stored;
  if (folder_ && settled && !build_id.empty()) {
    const std::string name = std::to_string(HashOf(build_id, 0) % kSlots);
    stored = ReadSlot(name);
    slots_[sites->fingerprint] = {name, stored, sites};
  }
  if (!Decode(stored, *sites)) sites->code = Scan(descriptor, status.st_size, is_loader);
  return sites;
}

std::string SiteCache::ReadSlot(const std::string& name) const {
  const Descriptor file =
      Descriptor::TryOpen(PathIn(folder_.value(), name), O_RDONLY | O_NONBLOCK | O_NOFOLLOW);
  struct stat status {};
  if (!file.valid() || fstat(file.get(), &status) != 0 || status.st_uid != geteuid() ||
      status.st_size > kLargestEntry) {
    return "";
  }
  std::string text(status.st_size, '\0');
  text.resize(ReadAt(file.get(), 0, {reinterpret_cast<uint8_t*>(text.data()), text.size()}));
  return text;
}

void SiteCache::Save() const {
  for (const auto& [fingerprint, slot] : slots_) {
    const std::string text = Encode(*slot.sites);
    if (text == slot.stored) continue;
    try {
      CreateFolders(folder_.value());
    } catch (const std::exception&) {
      return;
    }
    // In place, so that no draft is ever left. A reader that sees half of it finds the hash wrong.
    const Descriptor file = Descriptor::TryOpen(PathIn(folder_.value(), slot.name),
                                                O_WRONLY | O_CREAT | O_NONBLOCK | O_NOFOLLOW, 0600);
    if (!file.valid() || ftruncate(file.get(), static_cast<off_t>(text.size())) != 0) continue;
    WriteAt(file.get(), 0, {reinterpret_cast<const uint8_t*>(text.data()), text.size()});
  }
}

}  // namespace flakerec
