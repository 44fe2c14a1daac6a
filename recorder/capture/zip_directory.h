#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <stdexcept>
#include <string>

// The records of the zip format, with those of Zip64. Older versions of minizip misread the latter.
namespace flakerec {

// Says what is wrong, without the file's name.
class DamagedZip : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

struct ZipEntry {
  static constexpr uint16_t kStored = 0;
  static constexpr uint16_t kDeflated = 8;

  uint16_t method = kStored;
  bool is_encrypted = false;
  uint32_t checksum = 0;
  uint64_t compressed_size = 0;
  uint64_t size = 0;
  uint64_t header_offset = 0;
};

// Visits each record of the central directory. Throws DamagedZip.
void ReadZipDirectory(int file, uint64_t file_size,
                      const std::function<void(std::string name, const ZipEntry&)>& visit);

// Where the entry's bytes start. Nothing if its header is missing.
std::optional<uint64_t> ZipDataOffset(int file, const ZipEntry& entry);

}  // namespace flakerec
