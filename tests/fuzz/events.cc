// The event codecs, and all that reads events without replaying them. The input is a series of
// events, each behind two bytes: a size, whose top bit asks for format 1.

#include <algorithm>
#include <cstdlib>

#include "recorder/capture/case_reader.h"
#include "recorder/cli/event_lines.h"
#include "tests/fuzz/target.h"
#include "traces_schema/event_codec.h"
#include "traces_schema/format_1_reader.h"

namespace flakerec {

void ReadEvents(std::span<const uint8_t> input) {
  CaseReader reader;
  while (input.size() >= 2) {
    const size_t size = std::min<size_t>(input[0] | (input[1] & 0x7f) << 8, input.size() - 2);
    const Event event =
        (input[1] < 0x80 ? DecodeEvent : format_1::DecodeEvent)(input.subspan(2, size));
    input = input.subspan(2 + size);
    Bytes again;
    EncodeEvent(event, again);
    if (DecodeEvent(again) != event) abort();
    EventLines(event, EventNumber{1}, LineStyle::kText);
    reader.Read(event);
  }
  reader.Finish("ended");
}

FUZZ(ReadEvents)

}  // namespace flakerec
