#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <type_traits>

#include "recorder/os/descriptor.h"
#include "traces_schema/address.h"
#include "traces_schema/effect.h"
#include "traces_schema/ids.h"

namespace flakerec {

template <class Type>
std::span<const uint8_t> BytesOf(const Type& value) {
  static_assert(std::is_trivially_copyable_v<Type>);
  return {reinterpret_cast<const uint8_t*>(&value), sizeof value};
}

// The memory of a traced process, whatever its protection. It stays usable for as long as any
// thread has that memory.
class Memory {
 public:
  explicit Memory(ThreadId thread);

  // These stop at the first page that is not mapped.
  size_t ReadInto(Address address, std::span<uint8_t> into) const;
  Bytes Read(AddressRange range) const;
  std::string ReadString(Address address) const;
  bool TryWrite(Address address, std::span<const uint8_t> bytes) const;

  // Throws TraceeGone if the process is, and otherwise std::system_error.
  void Write(Address address, std::span<const uint8_t> bytes) const;

  // Zeros for memory that cannot be read.
  template <class Type>
  Type Load(Address address) const {
    Type value{};
    ReadInto(address, {reinterpret_cast<uint8_t*>(&value), sizeof value});
    return value;
  }
  template <class Type>
  Type Load(uint64_t address) const {
    return Load<Type>(Address(address));
  }
  template <class Type>
  void Store(Address address, const Type& value) const {
    Write(address, BytesOf(value));
  }

  // As ReadInto, with one copy less where the thread itself could read.
  size_t ReadBulk(ThreadId thread, Address address, std::span<uint8_t> into) const;
  Bytes ReadBulk(ThreadId thread, AddressRange range) const;

  // These fail where the thread itself would fault.
  bool ReadAsOwner(ThreadId thread, Address address, std::span<uint8_t> into) const;
  bool WriteAsOwner(ThreadId thread, Address address, std::span<const uint8_t> bytes) const;

 private:
  Descriptor file_;
};

}  // namespace flakerec
