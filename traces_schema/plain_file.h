#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace flakerec {

// An open regular file, with the name that error messages call it by. Failures throw
// std::system_error. No method moves the file offset of a descriptor that came from elsewhere.
class PlainFile {
 public:
  struct Version {
    uint64_t size = 0;
    int64_t modified_seconds = 0;
    int64_t modified_nanoseconds = 0;
    bool operator==(const Version&) const = default;
  };

  // Refuses symbolic links and special files, which could lead a reader out of a capture.
  static PlainFile Open(const std::string& path);
  // The file must not exist yet.
  static PlainFile Create(const std::string& path);
  static PlainFile Duplicate(int descriptor, const std::string& name);
  // A private file that never has a name, if the folder allows that.
  static std::optional<PlainFile> CreateNameless(const char* folder);
  // A private file with no name, in the first usable scratch folder, or else in memory.
  static PlainFile CreateScratch();

  PlainFile(PlainFile&& other) noexcept
      : descriptor_(std::exchange(other.descriptor_, -1)),
        owns_offset_(other.owns_offset_),
        name_(std::move(other.name_)) {}
  PlainFile& operator=(PlainFile&& other) noexcept;
  ~PlainFile();

  int descriptor() const { return descriptor_; }
  const std::string& name() const { return name_; }
  Version version() const;

  // Fills `into` unless the file ends first, and returns the count.
  size_t Read(uint64_t offset, std::span<uint8_t> into) const;
  void Write(uint64_t offset, std::span<const uint8_t> bytes) const;
  // Leaves out the pages that are all zero, and returns the count of the other bytes.
  uint64_t WriteSparsely(uint64_t offset, std::span<const uint8_t> bytes) const;
  void Resize(uint64_t size) const;

  // The first offset from `offset` on that may not be in a hole, if there is one.
  std::optional<uint64_t> NextData(uint64_t offset);

 private:
  PlainFile(int descriptor, std::string name) : descriptor_(descriptor), name_(std::move(name)) {}

  int descriptor_ = -1;
  bool owns_offset_ = true;
  std::string name_;
};

// TEST_TMPDIR and TMPDIR if they are set, /tmp and /var/tmp.
std::vector<const char*> ScratchFolders();

// Refuses a file that is larger than `max_bytes`.
std::string ReadWholeFile(const std::string& path, uint64_t max_bytes);
// In one step, so that no reader sees half of it.
void ReplaceFile(const std::string& path, std::string_view contents);

bool IsAllZero(std::span<const uint8_t> bytes);

}  // namespace flakerec
