#include "recorder/symbols/debug_file_table.h"

#include <unistd.h>
#include <xxhash.h>

#include <cstring>

#include "recorder/os/folders.h"
#include "recorder/symbols/links.h"
#include "traces_schema/block_log.h"

namespace flakerec::symbols {
namespace {

struct Row {
  DebugFileKey key;
  StoredFile file;
};

std::string DebugTablePath(const std::string& folder) { return PathIn(folder, "debug-files.arc"); }

}  // namespace

DebugFileKey DebugFileKey::OfBuildId(std::string_view build_id) {
  return {Kind::kBuildId, XXH3_64bits(build_id.data(), build_id.size())};
}

std::optional<DebugFileKey> DebugFileKey::OfSeparateFile(const ElfSections& program) {
  if (const std::string id = BuildIdOf(program); !id.empty()) return OfBuildId(id);
  if (const auto link = DebugLinkOf(program)) return DebugFileKey{Kind::kChecksum, link->checksum};
  return std::nullopt;
}

void WriteDebugFileTable(const std::string& trace_folder, const DebugFileTable& table) {
  auto next = table.begin();
  uint64_t offset = 0;
  const auto next_block = [&]() -> std::optional<Block> {
    if (next == table.end()) return std::nullopt;
    Block block{offset, {}};
    for (; next != table.end() && block.bytes.size() + sizeof(Row) <= kMaxBlockBytes; ++next) {
      const Row row{next->first, next->second};
      const auto* bytes = reinterpret_cast<const uint8_t*>(&row);
      block.bytes.insert(block.bytes.end(), bytes, bytes + sizeof row);
    }
    offset += block.bytes.size();
    return block;
  };
  try {
    WriteBlockLog(DebugTablePath(trace_folder), LogKind::kFileTable, next_block);
  } catch (...) {
    unlink(DebugTablePath(trace_folder).c_str());
    throw;
  }
}

DebugFileTable ReadDebugFileTable(const std::string& trace_folder) {
  DebugFileTable table;
  if (!Exists(DebugTablePath(trace_folder))) return table;
  BlockLogReader log(DebugTablePath(trace_folder), LogKind::kFileTable);
  while (const std::optional<Block> block = log.Next()) {
    if (block->bytes.size() % sizeof(Row) != 0) log.ThrowDamaged("it holds part of a row");
    for (size_t at = 0; at < block->bytes.size(); at += sizeof(Row)) {
      Row row;
      std::memcpy(&row, &block->bytes[at], sizeof row);
      if (table.size() == kMaxStoredFiles) log.ThrowDamaged("it lists too many files");
      if (row.file.size > INT64_MAX || !table.emplace(row.key, row.file).second)
        log.ThrowDamaged("a row is invalid");
    }
  }
  if (table.empty()) log.ThrowDamaged("it is truncated");
  return table;
}

}  // namespace flakerec::symbols
