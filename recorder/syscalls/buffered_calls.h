#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "preload/call_record.h"
#include "traces_schema/address.h"
#include "traces_schema/effect.h"

namespace flakerec {

struct BufferedChunk {
  preload::ChunkKind kind = preload::ChunkKind::kWritten;
  Address address;
  std::span<const uint8_t> bytes;

  // Nothing if the kernel wrote the bytes.
  std::optional<Stream> stream() const {
    if (kind == preload::ChunkKind::kWritten) return std::nullopt;
    return static_cast<Stream>(kind);
  }
};

struct BufferedCall {
  uint64_t offset = 0;  // Of the record in the buffer.
  uint64_t number = 0;
  int64_t result = 0;
  std::vector<BufferedChunk> chunks;
  std::optional<std::array<uint64_t, 2>> time;  // In place of a chunk: seconds and their fraction.

  // The first that the kernel wrote or the test printed.
  std::span<const uint8_t> first_bytes() const {
    if (time) return {reinterpret_cast<const uint8_t*>(time->data()), sizeof *time};
    return chunks.empty() ? std::span<const uint8_t>() : chunks.front().bytes;
  }
};

// The calls in a BufferedCalls event; they point into `records`. Throws UnusableTrace on damage.
std::vector<BufferedCall> ParseBufferedCalls(std::span<const uint8_t> records);

}  // namespace flakerec
