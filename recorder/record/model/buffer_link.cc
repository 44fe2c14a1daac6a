#include "recorder/record/model/buffer_link.h"

#include <algorithm>
#include <array>
#include <cstddef>
#include <utility>

#include "preload/call_record.h"
#include "recorder/tracee/buffer_state.h"

namespace flakerec {

void BufferLink::Configure(const Memory& memory, const preload::Settings& settings) {
  if (settings != settings_) memory.Store(kSettingsAddress, settings);
  settings_ = settings;
}

void BufferLink::Change(const Memory& memory, bool preload::Settings::*flag, bool value) {
  // Only that byte, as the buffer's code may be running.
  if (std::exchange(settings_.*flag, value) == value) return;
  const auto offset =
      reinterpret_cast<char*>(&(settings_.*flag)) - reinterpret_cast<char*>(&settings_);
  memory.TryWrite(kSettingsAddress + offset, BytesOf(value));
}

void BufferLink::MarkOutputs(const Memory& memory, const OutputDescriptors& outputs) {
  if (outputs == outputs_) return;
  std::array<preload::OutputMark, preload::kMarkedDescriptors> marks{};
  for (const auto& [descriptor, stream] : outputs) {
    if (descriptor < std::ssize(marks) - 1) {
      marks[descriptor] = static_cast<preload::OutputMark>(stream);
    } else {
      marks.back() = preload::OutputMark::kAskRecorder;
    }
  }
  memory.Store(kSavedStateAddress + offsetof(preload::Control, output_marks), marks);
  outputs_ = outputs;
}

void BufferLink::ShareMappedInodes(const Memory& memory, const preload::MappedInodes& inodes,
                                   int revision) {
  if (revision == inodes_revision_) return;
  memory.TryWrite(kSavedStateAddress + offsetof(preload::Control, mapped_inodes), BytesOf(inodes));
  inodes_revision_ = revision;
}

void BufferLink::WatchRseq(const Memory& memory, const preload::RseqWatch& watch) {
  if (watch != rseq_) memory.Store(Address(preload::kRseqWatchAddress), watch);
  rseq_ = watch;
}

void BufferLink::SharePatches(const Memory& memory) {
  if (patched_ == shared_patched_) return;
  memory.Store(kSavedStateAddress + offsetof(preload::Control, patched_chunks), patched_);
  shared_patched_ = patched_;
}

void BufferLink::Reset(const Memory& memory, uint64_t blocked_signals) {
  taken_ = 0;
  if (progress_.cursor == 0 && progress_.blocked_signals == blocked_signals) return;
  progress_ = {0, blocked_signals};
  memory.Store(kProgressAddress, progress_);
}

void BufferLink::UncountVisit(const Memory& memory) {
  const uint64_t start = memory.Load<uint64_t>(kProgressAddress) - sizeof(preload::CallRecord);
  auto record = memory.Load<preload::CallRecord>(kRecordsAddress + start);
  if (--record.result == 0) {
    memory.Store(kProgressAddress, start);
  } else {
    memory.Store(kRecordsAddress + start, record);
  }
}

Bytes BufferLink::TakeRecords(ThreadId thread, const Memory& memory, uint64_t& blocked_signals) {
  if (settings_.mode == preload::Mode::kOff) return {};
  struct Head {
    preload::Progress progress;
    std::array<uint8_t, 1024> records;
  };
  const auto head = memory.Load<Head>(kProgressAddress);
  progress_ = head.progress;
  blocked_signals = progress_.blocked_signals;
  const uint64_t end = std::min(progress_.cursor, preload::kRecordsCapacity);
  const uint64_t start = std::min(std::exchange(taken_, end), end);
  if (end <= head.records.size()) return {head.records.begin() + start, head.records.begin() + end};
  return memory.ReadBulk(thread, {kRecordsAddress + start, end - start});
}

void BufferLink::SetMask(const Memory& memory, uint64_t blocked_signals) {
  if (std::exchange(progress_.blocked_signals, blocked_signals) != blocked_signals)
    memory.Store(kProgressAddress, progress_);
}

}  // namespace flakerec
