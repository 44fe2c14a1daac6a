#include "traces_schema/trace_reader.h"

#include <algorithm>
#include <cctype>
#include <cstddef>
#include <cstring>
#include <system_error>

#include "traces_schema/event_codec.h"
#include "traces_schema/format_1_reader.h"

namespace flakerec {
namespace {

// A header is untrusted, and its names go into messages.
bool IsPlainName(const std::string& name) {
  return !name.empty() && name.size() <= 32 && std::ranges::all_of(name, [](unsigned char c) {
    return std::isalnum(c) != 0 || c == '.' || c == '_' || c == '-';
  });
}

}  // namespace

TraceReader::TraceReader(const std::string& folder)
    : folder_(folder), events_(folder + "/events.arc", LogKind::kEvents) {
  CheckHeader();
  files_ = ReadFileTable(folder);
}

std::optional<Event> TraceReader::Next() {
  std::optional<Event> event =
      ReadRecord(events_.version() == 1 ? format_1::DecodeEvent : DecodeEvent, event_count_ + 1);
  if (event) ++event_count_;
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

void TraceReader::CheckHeader() {
  const bool is_newer = events_.version() > kTraceFormatVersion;
  std::optional<TraceHeader> header;
  try {
    header = events_.version() == 1 ? format_1::ImpliedHeader() : ReadRecord(DecodeHeader, 0);
    if (header && (header->format != events_.version() || !IsPlainName(header->oldest_release) ||
                   !IsPlainName(header->architecture))) {
      events_.ThrowDamaged("its header is invalid");
    }
  } catch (const UnusableTrace&) {
    // What looks like damage may be a change in that format.
    if (is_newer) events_.ThrowTooNew();
    throw;
  }
  if (is_newer && !header) events_.ThrowTooNew();
  if (!header) return;  // It is torn before the first event, so nothing can be misread.
  if (is_newer) events_.ThrowTooNew("flakerec " + header->oldest_release + " or later");
  if (header->architecture != kTraceArchitecture) {
    throw UnusableTrace(folder_ + " was recorded on " + header->architecture +
                        ", and this flakerec reads only traces from " + kTraceArchitecture);
  }
  if (header->buffer_layout != kBufferLayoutVersion) {
    throw UnusableTrace(folder_ + " has syscall buffer layout " +
                        std::to_string(header->buffer_layout) + ", and this flakerec knows only " +
                        "layout " + std::to_string(kBufferLayoutVersion) +
                        "; use the flakerec that recorded it");
  }
}

template <typename Record>
std::optional<Record> TraceReader::ReadRecord(Record (*decode)(std::span<const uint8_t>),
                                              uint64_t number) {
  const auto throw_damaged = [&](const std::string& cause) {
    events_.ThrowDamaged((number == 0 ? "header" : "event " + std::to_string(number)) + ": " +
                         cause);
  };
  uint32_t size = 0;
  if (!Fill(sizeof size)) return std::nullopt;
  memcpy(&size, &pending_[consumed_], sizeof size);
  if (size > kMaxEventBytes) throw_damaged("it is larger than the format allows");
  if (!Fill(sizeof size + size)) return std::nullopt;
  std::optional<Record> record;
  try {
    record = decode(std::span(pending_).subspan(consumed_ + sizeof size, size));
  } catch (const UnusableTrace& error) {
    throw_damaged(error.what());
  }
  consumed_ += sizeof size + size;
  return record;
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
