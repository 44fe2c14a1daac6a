#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <span>
#include <string>
#include <vector>

namespace flakerec {

// A downloaded zip file, which is not to be trusted. Damage throws UnusableTrace.
class ZipArchive {
 public:
  static constexpr uint64_t kMaxEntries = uint64_t{1} << 20;
  static constexpr uint64_t kMaxExtractedBytes = uint64_t{64} << 30;

  // By the file's first bytes.
  static bool IsZip(const std::string& path);

  explicit ZipArchive(const std::string& path);

  // The folders that hold a capture, each with its last slash, and the bytes in each.
  std::map<std::string, uint64_t> CaptureFolders();

  std::string Read(const std::string& name, uint64_t max_bytes);

  // Writes the files whose names start with `prefix` below the empty `folder`, without that prefix.
  // They become plain files whatever they were, and no name may lead out of the folder. Those that
  // are nested more deeply than a capture's are left out.
  void Extract(const std::string& prefix, const std::string& folder);

 private:
  struct Entry {
    uint64_t size = 0;
    // Of its record in the archive's directory.
    uint64_t position = 0;
    uint64_t index = 0;
  };

  void ReadDirectory();
  void ReadFile(const std::string& name, const Entry& entry,
                const std::function<void(uint64_t offset, std::span<const uint8_t>)>& take);
  [[noreturn]] void ThrowDamaged(const std::string& cause) const;

  std::string path_;
  std::unique_ptr<void, int (*)(void*)> zip_;
  std::multimap<std::string, Entry> files_;
};

}  // namespace flakerec
