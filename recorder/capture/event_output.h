#pragma once

#include <span>
#include <string_view>

#include "recorder/syscalls/buffered_calls.h"
#include "traces_schema/event.h"

namespace flakerec {

// Calls `visit(stream, text)` for each write of the test that the event holds, buffered or not.
template <typename Visitor>
void ForEachOutput(const Event& event, const Visitor& visit) {
  const auto take = [&](Stream stream, std::span<const uint8_t> bytes) {
    visit(stream, std::string_view(reinterpret_cast<const char*>(bytes.data()), bytes.size()));
  };
  if (const auto* calls = std::get_if<event::BufferedCalls>(&event.body)) {
    for (const BufferedCall& call : ParseBufferedCalls(calls->records)) {
      for (const BufferedChunk& chunk : call.chunks) {
        if (const auto stream = chunk.stream()) take(*stream, chunk.bytes);
      }
    }
  }
  for (const Effect& effect : event.effects) {
    if (const auto* output = std::get_if<effect::Output>(&effect))
      take(output->stream, output->bytes);
  }
}

}  // namespace flakerec
