#include "traces_schema/trace_writer.h"

#include <dirent.h>
#include <sys/stat.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <memory>
#include <stdexcept>
#include <system_error>

#include "traces_schema/block_log.h"
#include "traces_schema/event_codec.h"
#include "traces_schema/file_store.h"

namespace flakerec {
namespace {

// A short test stays below this, and so never makes a scratch file.
constexpr size_t kSpillBytes = size_t{1} << 20;

template <typename Record>
void EncodeWithSize(void (*encode)(const Record&, Bytes&), const Record& record, Bytes& out) {
  const size_t start = out.size();
  uint32_t size = 0;
  out.resize(start + sizeof size);
  encode(record, out);
  size = static_cast<uint32_t>(out.size() - start - sizeof size);
  memcpy(&out[start], &size, sizeof size);
}

uint64_t FolderBytes(const std::string& folder) {
  const std::unique_ptr<DIR, int (*)(DIR*)> listing(opendir(folder.c_str()), closedir);
  if (!listing) throw std::system_error(errno, std::generic_category(), "cannot list " + folder);
  uint64_t bytes = 0;
  while (const dirent* entry = readdir(listing.get())) {
    struct stat status {};
    if (fstatat(dirfd(listing.get()), entry->d_name, &status, 0) == 0 && S_ISREG(status.st_mode)) {
      bytes += status.st_size;
    }
  }
  return bytes;
}

}  // namespace

void TraceWriter::AppendBytes(bool is_end, const std::function<void()>& append) {
  if (refusal_ && !is_end) throw std::runtime_error(*refusal_);
  // Untouched pages cost nothing, whereas growing would copy them.
  if (recent_.capacity() == 0) recent_.reserve(2 * kSpillBytes);
  const size_t start = recent_.size();
  try {
    append();
    if (!is_end) {
      CheckSizeLimit(0);
      if (recent_.size() >= kSpillBytes) Spill();
    }
  } catch (const std::exception& error) {
    recent_.resize(start);
    refusal_ = error.what();
    throw;
  }
}

void TraceWriter::Append(const Event& event) {
  AppendBytes(std::holds_alternative<event::End>(event.body),
              [&] { EncodeWithSize(EncodeEvent, event, recent_); });
  ++event_count_;
}

void TraceWriter::AppendBatch(const EventBatch& batch) {
  const uint64_t position = spilled_bytes_ + recent_.size();
  AppendBytes(false,
              [&] { recent_.insert(recent_.end(), batch.source.begin(), batch.source.end()); });
  late_events_.push_back({position, batch.source.size(), batch.expand});
  event_count_ += batch.count;
}

void TraceWriter::HoldFile(FileId file, int descriptor, const std::string& path) {
  if (held_.size() == kMaxStoredFiles) {
    throw std::length_error("the test mapped more files than the trace format allows");
  }
  PlainFile contents = PlainFile::Duplicate(descriptor, path);
  const PlainFile::Version version = contents.version();
  held_.insert_or_assign(file, HeldFile{std::move(contents), path, version});
}

void TraceWriter::CopyHeldFile(FileId file) {
  const auto found = held_.find(file);
  if (found == held_.end()) {
    throw std::logic_error("file " + std::to_string(Raw(file)) + " is not held");
  }
  HeldFile& held = found->second;
  if (held.copied) return;
  std::optional<PlainFile> clone =
      MayClone() ? clones_->CloneFile(held.contents.descriptor()) : std::nullopt;
  const bool is_cloned = clone.has_value();
  PlainFile copy = is_cloned ? std::move(*clone) : PlainFile::CreateScratch();
  uint64_t written = 0;
  if (!is_cloned) {
    Bytes block(std::min(kMaxBlockBytes, held.version.size));
    std::optional<uint64_t> offset = held.contents.NextData(0);
    while (offset && *offset < held.version.size) {
      const size_t count = held.contents.Read(*offset, block);
      if (count == 0) break;
      written += copy.WriteSparsely(*offset, std::span(block).first(count));
      CheckSizeLimit(written);
      offset = held.contents.NextData(*offset + count);
    }
  }
  copied_bytes_ += written;
  held.changed = held.contents.version() != held.version;
  held.contents = std::move(copy);
  held.copied = true;
}

std::optional<ClonedBlocks> TraceWriter::CloneBlocks(int descriptor, uint64_t offset,
                                                     uint64_t size) {
  CheckSizeLimit(size);
  return MayClone() ? clones_->CloneBlocks(descriptor, offset, size) : std::nullopt;
}

uint64_t TraceWriter::AppendCloned(ThreadId thread, Address address, const ClonedBlocks& blocks) {
  if (refusal_) throw std::runtime_error(*refusal_);
  uint64_t count = 0;
  for (uint64_t done = 0; done < blocks.size; done += kMaxEffectBytes, ++count) {
    const ClonedBlocks part{blocks.store, blocks.offset + done,
                            std::min(kMaxEffectBytes, blocks.size - done)};
    const auto expand = [thread, start = address + done, part, clones = clones_](
                            auto /*source*/, const auto& visit) {
      effect::WriteMemory write{start, Bytes(part.size)};
      clones->Read(part, write.bytes);
      Event event{thread, event::Change(), {}, std::nullopt};
      event.effects.emplace_back(std::move(write));
      visit(std::move(event));
    };
    late_events_.push_back({spilled_bytes_ + recent_.size(), 0, expand});
  }
  cloned_bytes_ += blocks.size;
  event_count_ += count;
  return count;
}

void TraceWriter::Expand(const LateEvents& late, const EventBatch::Visitor& visit) const {
  Bytes source(late.size);
  ReadEvents(late.position, source);
  late.expand(source, visit);
}

SavedTrace TraceWriter::Save(const std::string& folder) {
  if (mkdir(folder.c_str(), 0777) != 0) {
    throw std::system_error(errno, std::generic_category(), "cannot create " + folder);
  }
  SavedTrace saved;
  FileTable table;
  for (auto& [id, held] : held_) {
    table[id] = StoreFile(folder, held.contents, held.version.size);
    if (held.copied ? held.changed : held.contents.version() != held.version) {
      saved.changed_files.push_back(held.path);
    }
  }
  WriteFileTable(folder, table);
  // The events go last: they are the only part that is of use when torn.
  SaveEvents(folder + "/events.arc");
  saved.events = event_count_;
  saved.bytes = FolderBytes(folder);
  return saved;
}

void TraceWriter::ForEachEvent(const std::function<void(const Event&)>& visit) const {
  Bytes encoded;
  auto late = late_events_.begin();
  for (uint64_t offset = 0; offset < spilled_bytes_ + recent_.size();) {
    if (late != late_events_.end() && late->position == offset) {
      if (late->size != 0) Expand(*late, visit);
      offset += late++->size;
      continue;
    }
    uint32_t size = 0;
    ReadEvents(offset, {reinterpret_cast<uint8_t*>(&size), sizeof size});
    encoded.resize(size);
    ReadEvents(offset + sizeof size, encoded);
    visit(DecodeEvent(encoded));
    offset += sizeof size + size;
  }
}

uint64_t TraceWriter::raw_bytes() const {
  uint64_t bytes = spilled_bytes_ + recent_.size() + cloned_bytes_;
  for (const auto& [id, held] : held_) bytes += held.version.size;
  return bytes;
}

void TraceWriter::ReadEvents(uint64_t offset, std::span<uint8_t> into) const {
  if (offset >= spilled_bytes_) {
    std::copy_n(recent_.data() + (offset - spilled_bytes_), into.size(), into.begin());
  } else if (scratch_->Read(offset, into) != into.size()) {
    throw std::system_error(EIO, std::generic_category(), scratch_->name() + " was cut short");
  }
}

void TraceWriter::CheckSizeLimit(uint64_t extra_bytes) const {
  if (spilled_bytes_ + recent_.size() + copied_bytes_ + cloned_bytes_ + extra_bytes >
      options_.max_bytes) {
    throw std::length_error("the trace reached its size limit of " +
                            std::to_string(options_.max_bytes) + " bytes (--max-size)");
  }
}

void TraceWriter::Spill() {
  if (!scratch_) scratch_ = PlainFile::CreateScratch();
  scratch_->Write(spilled_bytes_, recent_);
  spilled_bytes_ += recent_.size();
  recent_.clear();
}

void TraceWriter::SaveEvents(const std::string& path) const {
  uint64_t read = 0;
  uint64_t written = 0;
  auto late = late_events_.begin();
  Bytes pending;
  EncodeWithSize(EncodeHeader, OwnHeader(), pending);
  WriteBlockLog(path, LogKind::kEvents, [&]() -> std::optional<Block> {
    while (pending.size() < kMaxBlockBytes) {
      if (late != late_events_.end() && late->position == read) {
        Expand(*late, [&](const Event& event) { EncodeWithSize(EncodeEvent, event, pending); });
        read += late++->size;
        continue;
      }
      uint64_t end = spilled_bytes_ + (read < spilled_bytes_ ? 0 : recent_.size());
      if (late != late_events_.end()) end = std::min(end, late->position);
      const uint64_t size = std::min(kMaxBlockBytes - pending.size(), end - read);
      if (size == 0) break;
      pending.resize(pending.size() + size);
      ReadEvents(read, std::span(pending).last(size));
      read += size;
    }
    if (pending.empty()) return std::nullopt;
    const auto end = pending.begin() + std::min<int64_t>(std::ssize(pending), kMaxBlockBytes);
    Block block{written, Bytes(pending.begin(), end)};
    pending.erase(pending.begin(), end);
    written += block.bytes.size();
    return block;
  });
}

}  // namespace flakerec
