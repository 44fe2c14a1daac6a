#pragma once

#include <compare>
#include <cstdint>

namespace flakerec {

inline constexpr uint64_t kPageSize = 4096;

constexpr uint64_t RoundUpToPage(uint64_t size) {
  return (size + kPageSize - 1) & ~(kPageSize - 1);
}

// An address in a recorded or replayed process. It cannot be dereferenced by mistake.
class Address {
 public:
  constexpr Address() = default;
  constexpr explicit Address(uint64_t value) : value_(value) {}

  constexpr uint64_t value() const { return value_; }
  constexpr bool is_null() const { return value_ == 0; }
  constexpr Address PageStart() const { return Address(value_ & ~(kPageSize - 1)); }
  constexpr Address PageEnd() const { return Address(RoundUpToPage(value_)); }

  constexpr Address operator+(uint64_t offset) const { return Address(value_ + offset); }
  constexpr Address operator-(uint64_t offset) const { return Address(value_ - offset); }
  constexpr uint64_t operator-(Address other) const { return value_ - other.value_; }
  constexpr Address& operator+=(uint64_t offset) {
    value_ += offset;
    return *this;
  }
  constexpr auto operator<=>(const Address&) const = default;

 private:
  uint64_t value_ = 0;
};

struct AddressRange {
  Address start;
  uint64_t size = 0;

  static constexpr AddressRange Between(Address start, Address end) { return {start, end - start}; }

  constexpr Address end() const { return start + size; }
  constexpr bool Contains(Address address) const { return address - start < size; }
  constexpr bool Overlaps(AddressRange other) const {
    return start < other.end() && other.start < end();
  }
  constexpr bool operator==(const AddressRange&) const = default;
};

}  // namespace flakerec
