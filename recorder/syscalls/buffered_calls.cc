#include "recorder/syscalls/buffered_calls.h"

#include <cstring>
#include <utility>

#include "traces_schema/trace_source.h"

namespace flakerec {
namespace {

void Require(bool condition) {
  if (!condition) throw UnusableTrace("the trace is damaged: a buffered syscall is malformed");
}

template <class Header>
Header HeaderOf(std::span<const uint8_t> bytes) {
  Require(bytes.size() >= sizeof(Header));
  Header header;
  std::memcpy(&header, bytes.data(), sizeof header);
  return header;
}

}  // namespace

std::vector<BufferedCall> ParseBufferedCalls(std::span<const uint8_t> records) {
  std::vector<BufferedCall> calls;
  for (uint64_t offset = 0; offset < records.size();) {
    const auto record = HeaderOf<preload::CallRecord>(records.subspan(offset));
    Require(record.size >= sizeof record && record.size <= records.size() - offset);
    calls.push_back({offset, record.number, record.result, {}, {}});
    if (record.number / preload::kPackedTime == 1) {
      calls.back().number -= preload::kPackedTime;
      calls.back().time = preload::UnpackTime(std::exchange(calls.back().result, 0));
    }
    auto rest = records.subspan(offset + sizeof record, record.size - sizeof record);
    for (int index = 0; index < record.chunk_count; ++index) {
      const auto chunk = HeaderOf<preload::ChunkHeader>(rest);
      const uint64_t padded_size = preload::PaddedChunkSize(chunk.size);
      Require(padded_size <= rest.size() && chunk.kind <= preload::ChunkKind::kMarks);
      calls.back().chunks.push_back(
          {chunk.kind, Address(chunk.address), rest.subspan(sizeof chunk, chunk.size)});
      rest = rest.subspan(padded_size);
    }
    Require(rest.empty());
    offset += record.size;
  }
  return calls;
}

}  // namespace flakerec
