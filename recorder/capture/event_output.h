#pragma once

#include <span>
#include <string_view>

#include "recorder/syscalls/buffered_calls.h"
#include "traces_schema/event.h"

namespace flakerec {

struct Write {
  Stream stream = Stream::kStdout;
  std::string_view text;
  Address source;             // Of the text in the test's memory. Null if it came from a file.
  size_t buffered_calls = 0;  // Of the event, up to and including this one.
};

// Calls `visit` for each write of the test that the event holds, buffered or not.
template <typename Visitor>
void ForEachOutput(const Event& event, const Visitor& visit) {
  size_t buffered_calls = 0;
  const auto take = [&](Stream stream, Address source, std::span<const uint8_t> bytes) {
    visit(Write{stream,
                {reinterpret_cast<const char*>(bytes.data()), bytes.size()},
                source,
                buffered_calls});
  };
  if (const auto* calls = std::get_if<event::BufferedCalls>(&event.body)) {
    for (const BufferedCall& call : ParseBufferedCalls(calls->records)) {
      ++buffered_calls;
      for (const BufferedChunk& chunk : call.chunks) {
        if (const auto stream = chunk.stream()) take(*stream, chunk.address, chunk.bytes);
      }
    }
  }
  for (const Effect& effect : event.effects) {
    if (const auto* output = std::get_if<effect::Output>(&effect))
      take(output->stream, output->source, output->bytes);
  }
}

}  // namespace flakerec
