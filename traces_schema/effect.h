#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "traces_schema/address.h"
#include "traces_schema/ids.h"
#include "traces_schema/registers.h"

namespace flakerec {

using Bytes = std::vector<uint8_t>;

// The recorder splits longer data over several effects, and those over several events, so that
// neither it nor a reader holds much at once.
inline constexpr uint64_t kMaxEffectBytes = uint64_t{1} << 20;

// kMarks is what the test tells the recorder, in the format of `gtest_plugin/protocol.h`.
enum class Stream : uint8_t { kStdout = 1, kStderr = 2, kMarks = 3 };

// What the kernel or the recorder did to a process. Replay applies effects and so needs to know
// nothing about the syscalls that caused them.
namespace effect {

struct WriteMemory {
  Address address;
  Bytes bytes;
  bool operator==(const WriteMemory&) const = default;
};

struct SetRegisters {
  Registers registers;
  bool operator==(const SetRegisters&) const = default;
};

struct SetVectorRegisters {
  VectorRegisters registers;
  bool operator==(const SetVectorRegisters&) const = default;
};

// Replaces whatever is in `range`. Without a file, the memory is private and zero.
struct Map {
  AddressRange range;
  uint32_t protection = 0;
  bool shared = false;
  std::optional<FileId> file;
  uint64_t file_offset = 0;
  bool operator==(const Map&) const = default;
};

struct Unmap {
  AddressRange range;
  bool operator==(const Unmap&) const = default;
};

struct Protect {
  AddressRange range;
  uint32_t protection = 0;
  bool operator==(const Protect&) const = default;
};

struct Remap {
  AddressRange from;
  AddressRange to;
  bool keep_source = false;  // MREMAP_DONTUNMAP
  bool operator==(const Remap&) const = default;
};

// A `madvise` that changes what the memory, or a child's copy of it, holds.
struct Advise {
  AddressRange range;
  uint32_t advice = 0;
  bool operator==(const Advise&) const = default;
};

// Introduces a file. A `stored` one starts with the contents that the trace keeps under its id; any
// other starts as `size` zeros.
struct CreateFile {
  FileId file{};
  std::string path;
  uint64_t size = 0;
  bool stored = false;
  bool operator==(const CreateFile&) const = default;
};

struct WriteFile {
  FileId file{};
  uint64_t offset = 0;
  Bytes bytes;
  bool operator==(const WriteFile&) const = default;
};

struct ResizeFile {
  FileId file{};
  uint64_t size = 0;
  bool operator==(const ResizeFile&) const = default;
};

// No later effect names the file.
struct CloseFile {
  FileId file{};
  bool operator==(const CloseFile&) const = default;
};

// The recorder changed the program's own code. `stub` is null unless the patch is a jump that
// diverts a `syscall` instruction into the buffer.
struct PatchCode {
  Address address;
  Bytes original;
  Bytes replacement;
  Address stub;
  bool operator==(const PatchCode&) const = default;
};

// The test wrote `bytes` to `stream`. Replay checks them against the memory at
// `source`, which is null when the kernel took them from a file.
struct Output {
  Stream stream = Stream::kStdout;
  Address source;
  Bytes bytes;
  bool operator==(const Output&) const = default;
};

// What the test calls one of its threads. A new thread has its parent's name, or its program's.
struct NameThread {
  ThreadId thread{};
  std::string name;
  bool operator==(const NameThread&) const = default;
};

}  // namespace effect

using Effect =
    std::variant<effect::WriteMemory, effect::SetRegisters, effect::SetVectorRegisters, effect::Map,
                 effect::Unmap, effect::Protect, effect::Remap, effect::Advise, effect::CreateFile,
                 effect::WriteFile, effect::ResizeFile, effect::PatchCode, effect::Output,
                 effect::CloseFile, effect::NameThread>;

}  // namespace flakerec
