#pragma once

#include <cstdint>
#include <functional>
#include <memory>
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

  // Of the files, not the folders.
  std::vector<std::string> Names();

  // Writes the files whose names start with `prefix` below the empty `folder`, without that prefix.
  // They become plain files whatever they were, and no name may lead out of the folder.
  void Extract(const std::string& prefix, const std::string& folder);

 private:
  struct Entry {
    std::string name;
    uint64_t size = 0;
  };

  void ForEachFile(const std::function<void(const Entry&)>& visit);
  void ExtractCurrentFile(const Entry& entry, const std::string& path);
  [[noreturn]] void ThrowDamaged(const std::string& cause) const;

  std::string path_;
  std::unique_ptr<void, int (*)(void*)> zip_;
};

}  // namespace flakerec
