#include "traces_schema/trace_reader.h"

#include <cstddef>
#include <cstring>
#include <system_error>

#include "traces_schema/event_codec.h"

namespace flakerec {

TraceReader::TraceReader(const std::string& folder)
    : folder_(folder),
      events_(folder + "/events.arc", LogKind::kEvents),
      files_(ReadFileTable(folder)) {}

std::optional<Event> TraceReader::Next() {
  const auto throw_damaged = [this](const std::string& cause) {
    events_.ThrowDamaged("event " + std::to_string(event_count_ + 1) + ": " + cause);
  };
  uint32_t size = 0;
  if (!Fill(sizeof size)) return std::nullopt;
  memcpy(&size, &pending_[consumed_], sizeof size);
  if (size > kMaxEventBytes) throw_damaged("it is larger than the format allows");
  if (!Fill(sizeof size + size)) return std::nullopt;
  std::optional<Event> event;
  try {
    event = DecodeEvent(std::span(pending_).subspan(consumed_ + sizeof size, size));
  } catch (const UnusableTrace& error) {
    throw_damaged(error.what());
  }
  consumed_ += sizeof size + size;
  ++event_count_;
  return event;
}

void TraceReader::ExtractFile(FileId file, int descriptor) {
  const std::string name = "stored file " + std::to_string(Raw(file));
  const auto found = files_.find(file);
  if (found == files_.end()) throw UnusableTrace(folder_ + " is damaged: it lacks " + name);
  try {
    ExtractStoredFile(folder_, found->second,
                      PlainFile::Duplicate(descriptor, "a copy of " + name));
  } catch (const std::system_error& error) {
    throw UnusableTrace(error.what());
  }
}

bool TraceReader::Fill(size_t count) {
  while (pending_.size() - consumed_ < count) {
    const std::optional<Block> block = events_.Next();
    if (!block) return false;
    if (block->offset != contents_read_) events_.ThrowDamaged("a block is missing");
    contents_read_ += block->bytes.size();
    pending_.erase(pending_.begin(), pending_.begin() + static_cast<ptrdiff_t>(consumed_));
    consumed_ = 0;
    pending_.insert(pending_.end(), block->bytes.begin(), block->bytes.end());
  }
  return true;
}

}  // namespace flakerec
