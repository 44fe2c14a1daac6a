#include "traces_schema/file_store.h"

#include <xxhash.h>

#include <algorithm>
#include <cerrno>
#include <cinttypes>
#include <cstdio>
#include <cstring>
#include <system_error>
#include <vector>

#include "traces_schema/block_log.h"

namespace flakerec {
namespace {

// A row with this id ends the table, so that a torn table is noticed.
constexpr uint64_t kLastRow = ~uint64_t{0};

struct TableRow {
  uint64_t id = kLastRow;
  StoredFile file;
};

std::string TablePath(const std::string& folder) { return folder + "/files.arc"; }

std::string ContentsPath(const std::string& folder, const StoredFile& stored) {
  std::array<char, 33> hex{};
  snprintf(hex.data(), hex.size(), "%016" PRIx64 "%016" PRIx64, stored.hash[0], stored.hash[1]);
  return folder + "/file-" + hex.data() + ".arc";
}

// The hash is chained over the blocks that are not all zero, so holes cost nothing.
void AddToHash(const Block& block, StoredFile& stored) {
  const XXH128_hash_t contents = XXH3_128bits(block.bytes.data(), block.bytes.size());
  const std::array<uint64_t, 5> link = {stored.hash[0], stored.hash[1], block.offset,
                                        contents.high64, contents.low64};
  const XXH128_hash_t chained = XXH3_128bits(link.data(), sizeof link);
  stored.hash = {chained.high64, chained.low64};
}

}  // namespace

StoredFile StoreFile(const std::string& folder, PlainFile& file, uint64_t size,
                     const std::function<void()>& before_block) {
  StoredFile stored{size, {0, size}};
  uint64_t offset = 0;
  const std::string unnamed = folder + "/file-unnamed";
  const auto next_block = [&]() -> std::optional<Block> {
    while (offset < size) {
      if (before_block) before_block();
      const std::optional<uint64_t> data = file.NextData(offset);
      if (!data || *data >= size) break;
      // On a fixed grid, equal contents give equal blocks wherever the holes are.
      offset = *data - *data % kMaxBlockBytes;
      Block block{offset, Bytes(std::min(kMaxBlockBytes, size - offset))};
      file.Read(offset, block.bytes);
      offset += block.bytes.size();
      if (IsAllZero(block.bytes)) continue;
      AddToHash(block, stored);
      return block;
    }
    return std::nullopt;
  };
  try {
    WriteBlockLog(unnamed, LogKind::kFileContents, next_block);
  } catch (...) {
    std::remove(unnamed.c_str());
    throw;
  }
  if (rename(unnamed.c_str(), ContentsPath(folder, stored).c_str()) != 0) {
    throw std::system_error(errno, std::generic_category(), "cannot rename " + unnamed);
  }
  return stored;
}

void WriteFileTable(const std::string& folder, const FileTable& table) {
  std::vector<TableRow> rows;
  for (const auto& [id, file] : table) rows.push_back({Raw(id), file});
  rows.emplace_back();
  const auto* bytes = reinterpret_cast<const uint8_t*>(rows.data());
  const uint64_t size = rows.size() * sizeof(TableRow);
  uint64_t offset = 0;
  WriteBlockLog(TablePath(folder), LogKind::kFileTable, [&]() -> std::optional<Block> {
    if (offset == size) return std::nullopt;
    const uint64_t start = std::exchange(offset, std::min(offset + kMaxBlockBytes, size));
    return Block{start, Bytes(bytes + start, bytes + offset)};
  });
}

FileTable ReadFileTable(const std::string& folder) {
  BlockLogReader log(TablePath(folder), LogKind::kFileTable);
  FileTable table;
  while (const std::optional<Block> block = log.Next()) {
    if (block->bytes.size() % sizeof(TableRow) != 0) log.ThrowDamaged("it holds part of a row");
    for (size_t at = 0; at < block->bytes.size(); at += sizeof(TableRow)) {
      TableRow row;
      memcpy(&row, &block->bytes[at], sizeof row);
      if (row.id == kLastRow) return table;
      if (table.size() == kMaxStoredFiles) log.ThrowDamaged("it lists too many files");
      if (row.id > UINT32_MAX || row.file.size > INT64_MAX ||
          !table.emplace(static_cast<FileId>(row.id), row.file).second) {
        log.ThrowDamaged("the row for file " + std::to_string(row.id) + " is invalid");
      }
    }
  }
  log.ThrowDamaged("it is truncated");
}

void ExtractStoredFile(const std::string& folder, const StoredFile& stored, const PlainFile& into) {
  BlockLogReader log(ContentsPath(folder, stored), LogKind::kFileContents);
  into.Resize(stored.size);
  StoredFile found{stored.size, {0, stored.size}};
  while (const std::optional<Block> block = log.Next()) {
    if (block->offset + block->bytes.size() > stored.size) {
      log.ThrowDamaged("it is longer than the file table says");
    }
    AddToHash(*block, found);
    into.WriteSparsely(block->offset, block->bytes);
  }
  if (found.hash != stored.hash) log.ThrowDamaged("it is truncated, or holds another file");
}

}  // namespace flakerec
