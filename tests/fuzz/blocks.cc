// Block logs and the file table. The input is the file of events and the table in one; checksums
// stop most changes to it, so it is also tried as the contents of sound blocks.

#include <algorithm>
#include <string>
#include <utility>

#include "recorder/os/folders.h"
#include "tests/fuzz/target.h"
#include "traces_schema/trace_reader.h"

namespace flakerec {

void ReadBlocks(std::span<const uint8_t> input) {
  if (input.empty()) return;
  static const TemporaryFolder kParent;
  const std::string folder = kParent.path() + "/trace";
  RemoveTree(folder.c_str());
  CreateFolders(folder);
  const auto write_log = [&](const char* name, LogKind kind) {
    std::optional<Block> block = Block{0, Bytes(input.begin(), input.end())};
    WriteBlockLog(PathIn(folder, name), kind, [&] { return std::exchange(block, std::nullopt); });
  };
  if (input.size() % 32 == 0) {
    write_log("files.arc", LogKind::kFileTable);
  } else {
    WriteFileTable(folder, {});
  }
  if (input.front() == 'F') {
    PlainFile::Create(PathIn(folder, "events.arc")).Write(0, input);
  } else {
    write_log("events.arc", LogKind::kEvents);
  }
  TraceReader trace(folder);
  while (trace.Next()) {
  }
}

FUZZ(ReadBlocks)

}  // namespace flakerec
