#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <span>
#include <string>
#include <vector>

#include "recorder/capture/zip_directory.h"
#include "recorder/os/descriptor.h"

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
  void ReadDirectory();
  void ReadFile(const std::string& name, const ZipEntry& entry,
                const std::function<void(uint64_t offset, std::span<const uint8_t>)>& take);
  [[noreturn]] void ThrowDamaged(const std::string& cause) const;

  std::string path_;
  Descriptor file_;
  std::multimap<std::string, ZipEntry> files_;
};

}  // namespace flakerec
