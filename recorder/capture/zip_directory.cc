#include "recorder/capture/zip_directory.h"

#include <algorithm>
#include <cstring>
#include <string_view>

#include "recorder/os/descriptor.h"

// The offsets here are those of PKWARE's APPNOTE.TXT, sections 4.3 and 4.5.3.
namespace flakerec {
namespace {

constexpr const char* kUnreadableList = "its list of entries cannot be read";

// Shorter than `size` where the file ends.
std::string ReadPart(int file, uint64_t offset, size_t size) {
  std::string bytes(size, '\0');
  bytes.resize(ReadAt(file, offset, {reinterpret_cast<uint8_t*>(bytes.data()), size}));
  return bytes;
}

template <typename Number>
Number FieldAt(std::string_view record, size_t offset) {
  Number number = 0;
  if (record.size() < offset + sizeof number) throw DamagedZip(kUnreadableList);
  memcpy(&number, record.data() + offset, sizeof number);
  return number;
}

struct DirectoryPlace {
  uint64_t offset = 0;
  uint64_t size = 0;
};

DirectoryPlace FindDirectory(int file, uint64_t file_size) {
  constexpr size_t kEndBytes = 22;
  constexpr size_t kLocatorBytes = 20;
  constexpr size_t kZip64EndBytes = 56;
  // The last record may be followed by a comment.
  const size_t tail_size = std::min<uint64_t>(file_size, kLocatorBytes + kEndBytes + UINT16_MAX);
  const std::string tail = ReadPart(file, file_size - tail_size, tail_size);
  const size_t end =
      tail.size() < kEndBytes ? std::string::npos : tail.rfind("PK\5\6", tail.size() - kEndBytes);
  if (end == std::string::npos) throw DamagedZip("it is truncated, empty or not a zip file");

  if (end >= kLocatorBytes && tail.compare(end - kLocatorBytes, 4, "PK\6\7") == 0) {
    const std::string record =
        ReadPart(file, FieldAt<uint64_t>(tail, end - kLocatorBytes + 8), kZip64EndBytes);
    if (!record.starts_with("PK\6\6")) throw DamagedZip(kUnreadableList);
    return {FieldAt<uint64_t>(record, 48), FieldAt<uint64_t>(record, 40)};
  }
  return {FieldAt<uint32_t>(tail, end + 16), FieldAt<uint32_t>(tail, end + 12)};
}

// A field of 32 bits that is full has its value in the Zip64 block, in this order.
void ReadZip64Fields(std::string_view blocks, ZipEntry& entry) {
  constexpr uint16_t kZip64Block = 1;
  constexpr size_t kBlockHeaderBytes = 4;
  while (blocks.size() >= kBlockHeaderBytes) {
    const std::string_view block = blocks.substr(kBlockHeaderBytes, FieldAt<uint16_t>(blocks, 2));
    if (FieldAt<uint16_t>(blocks, 0) == kZip64Block) {
      size_t offset = 0;
      for (uint64_t* field : {&entry.size, &entry.compressed_size, &entry.header_offset}) {
        if (*field != UINT32_MAX) continue;
        *field = FieldAt<uint64_t>(block, offset);
        offset += sizeof *field;
      }
      return;
    }
    blocks.remove_prefix(kBlockHeaderBytes + block.size());
  }
}

}  // namespace

void ReadZipDirectory(int file, uint64_t file_size,
                      const std::function<void(std::string name, const ZipEntry&)>& visit) {
  constexpr size_t kRecordBytes = 46;
  const DirectoryPlace directory = FindDirectory(file, file_size);
  if (directory.offset > file_size || directory.size > file_size - directory.offset)
    throw DamagedZip(kUnreadableList);
  for (uint64_t offset = directory.offset; offset < directory.offset + directory.size;) {
    const std::string record = ReadPart(file, offset, kRecordBytes);
    if (!record.starts_with("PK\1\2")) throw DamagedZip(kUnreadableList);
    ZipEntry entry{.method = FieldAt<uint16_t>(record, 10),
                   .is_encrypted = (FieldAt<uint16_t>(record, 8) & 1) != 0,
                   .checksum = FieldAt<uint32_t>(record, 16),
                   .compressed_size = FieldAt<uint32_t>(record, 20),
                   .size = FieldAt<uint32_t>(record, 24),
                   .header_offset = FieldAt<uint32_t>(record, 42)};
    const size_t name_size = FieldAt<uint16_t>(record, 28);
    const size_t blocks_size = FieldAt<uint16_t>(record, 30);
    const size_t comment_size = FieldAt<uint16_t>(record, 32);
    const std::string rest = ReadPart(file, offset + kRecordBytes, name_size + blocks_size);
    if (rest.size() != name_size + blocks_size) throw DamagedZip(kUnreadableList);
    ReadZip64Fields(std::string_view{rest}.substr(name_size), entry);
    // No path goes on after a NUL.
    visit(rest.substr(0, std::min(name_size, rest.find('\0'))), entry);
    offset += kRecordBytes + rest.size() + comment_size;
  }
}

std::optional<uint64_t> ZipDataOffset(int file, const ZipEntry& entry) {
  constexpr size_t kHeaderBytes = 30;
  const std::string header = ReadPart(file, entry.header_offset, kHeaderBytes);
  if (header.size() != kHeaderBytes || !header.starts_with("PK\3\4")) return std::nullopt;
  return entry.header_offset + kHeaderBytes + FieldAt<uint16_t>(header, 26) +
         FieldAt<uint16_t>(header, 28);
}

}  // namespace flakerec
