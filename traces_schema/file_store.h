#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <map>
#include <string>

#include "traces_schema/ids.h"
#include "traces_schema/plain_file.h"

// The stored files of a trace folder: their contents, named by hash, and a table from id to hash.
namespace flakerec {

struct StoredFile {
  uint64_t size = 0;
  std::array<uint64_t, 2> hash{};
};

using FileTable = std::map<FileId, StoredFile>;

inline constexpr uint64_t kMaxStoredFiles = uint64_t{1} << 20;

// Reads the first `size` bytes of `file` without its holes. Throws std::system_error, or what
// `before_block` throws to give up, and then leaves nothing.
StoredFile StoreFile(const std::string& folder, PlainFile& file, uint64_t size,
                     const std::function<void()>& before_block = nullptr);
void WriteFileTable(const std::string& folder, const FileTable& table);

// Both throw UnusableTrace on damage.
FileTable ReadFileTable(const std::string& folder);
void ExtractStoredFile(const std::string& folder, const StoredFile& stored, const PlainFile& into);

}  // namespace flakerec
