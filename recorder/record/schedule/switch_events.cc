#include "recorder/record/schedule/switch_events.h"

#include <cstring>

namespace flakerec {

std::pair<Event, Registers> SwitchEvents::EventAt(std::span<const uint8_t> records, size_t offset,
                                                  size_t thread) const {
  preload::SwitchRecord record;
  std::memcpy(&record, &records[offset], sizeof record);
  const Address trap(record.record.fingerprint);
  Registers registers = threads[thread].reader.RegistersAt(record, *patches, trap);
  Event event{threads[thread].id,
              event::Interruption{point::BeforeSyscall{registers}},
              {},
              std::nullopt,
              run_milliseconds};
  if (const auto next = trap.is_null() ? std::nullopt : patches->AfterSpin(registers)) {
    event.body = event::Instruction{TrappedInstruction::kSpin, registers};
    registers.set_ip(*next);
    event.effects.emplace_back(effect::SetRegisters{registers});
  }
  return {std::move(event), registers};
}

void SwitchEvents::operator()(std::span<const uint8_t> records,
                              const EventBatch::Visitor& visit) const {
  size_t running = first;
  size_t start = 0;
  ForEachHeader(records, [&](size_t offset, const preload::CallRecord& header) {
    if (!IsSwitch(header)) return;
    if (offset != start)
      visit({threads[running].id,
             event::BufferedCalls{{&records[start], &records[offset]}},
             {},
             std::nullopt});
    visit(EventAt(records, offset, running).first);
    running = NextThread(header);
    start = offset + header.size;
  });
}

}  // namespace flakerec
