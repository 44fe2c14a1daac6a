#pragma once

#include <cstdint>
#include <cstring>
#include <stdexcept>
#include <string_view>

namespace flakerec::symbols {

class BadDebugInfo : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Reads the little-endian fields of a section in turn. Throws BadDebugInfo at its end.
class ByteReader {
 public:
  explicit ByteReader(std::string_view bytes, uint64_t position = 0) : bytes_(bytes) {
    Take(position);
  }

  uint64_t position() const { return position_; }
  bool empty() const { return position_ == bytes_.size(); }

  std::string_view Take(uint64_t size) {
    if (size > bytes_.size() - position_) throw BadDebugInfo("a section is cut short");
    position_ += size;
    return bytes_.substr(position_ - size, size);
  }

  // Of at most 8 bytes.
  uint64_t Number(size_t size) {
    uint64_t number = 0;
    std::memcpy(&number, Take(size).data(), size);
    return number;
  }

  uint64_t Leb128() {
    uint64_t number = 0;
    for (uint64_t shift = 0;; shift += 7) {
      const uint64_t byte = Number(1);
      if (shift < 64) number |= (byte & 0x7f) << shift;
      if (byte < 0x80) return number;
    }
  }

  // Without the zero that ends it.
  std::string_view Text() {
    const std::string_view text = Take(bytes_.find('\0', position_) - position_);
    Take(1);
    return text;
  }

 private:
  std::string_view bytes_;
  uint64_t position_ = 0;
};

}  // namespace flakerec::symbols
