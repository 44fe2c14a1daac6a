#include "recorder/capture/zip_archive.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <zlib.h>

#include <algorithm>
#include <array>
#include <new>
#include <utility>

#include "recorder/os/descriptor.h"
#include "recorder/os/disk_room.h"
#include "recorder/os/folders.h"
#include "traces_schema/manifest.h"
#include "traces_schema/plain_file.h"
#include "traces_schema/trace_source.h"

namespace flakerec {
namespace {

constexpr size_t kMaxNameBytes = 4096;

bool StaysInside(const std::string& name) {
  return !name.starts_with('/') && ("/" + name + "/").find("/../") == std::string::npos;
}

// Zero for anything but a plain file.
uint64_t FileSize(const std::string& path) {
  struct stat status {};
  return stat(path.c_str(), &status) == 0 && S_ISREG(status.st_mode) ? status.st_size : 0;
}

class Inflater {
 public:
  Inflater() {
    if (inflateInit2(&stream_, -MAX_WBITS) != Z_OK) throw std::bad_alloc();
  }
  Inflater(const Inflater&) = delete;
  Inflater& operator=(const Inflater&) = delete;
  ~Inflater() { inflateEnd(&stream_); }

  // Passes on all that `input` adds to the output. False if it is not valid.
  bool Feed(std::span<uint8_t> input, const std::function<void(std::span<const uint8_t>)>& take) {
    stream_.next_in = input.data();
    stream_.avail_in = input.size();
    do {
      stream_.next_out = output_.data();
      stream_.avail_out = output_.size();
      const int status = inflate(&stream_, Z_NO_FLUSH);
      if (status != Z_OK && status != Z_STREAM_END && status != Z_BUF_ERROR) return false;
      take(std::span(output_).first(output_.size() - stream_.avail_out));
    } while (stream_.avail_out == 0);
    return true;
  }

 private:
  z_stream stream_{};
  Bytes output_ = Bytes(size_t{64} << 10);
};

}  // namespace

bool ZipArchive::IsZip(const std::string& path) {
  // A download may link to a device, which merely opening can set off.
  if (FileSize(path) == 0) return false;
  const Descriptor file = Descriptor::TryOpen(path, O_RDONLY | O_NONBLOCK);
  std::array<uint8_t, 2> start{};
  return ReadAt(file.get(), 0, start) == start.size() && start[0] == 'P' && start[1] == 'K';
}

ZipArchive::ZipArchive(const std::string& path)
    : path_(path), file_(Descriptor::TryOpen(path, O_RDONLY | O_NONBLOCK)) {
  try {
    ReadDirectory();
  } catch (const DamagedZip& damage) {
    ThrowDamaged(damage.what());
  }
}

std::map<std::string, uint64_t> ZipArchive::CaptureFolders() {
  std::map<std::string, uint64_t> captures;
  for (const auto& [name, entry] : files_) {
    // A trace has no folders in it.
    const std::string trace = FolderOf(name);
    if (!("/" + trace).ends_with("/trace/")) continue;
    const std::string folder = FolderOf(trace.substr(0, trace.size() - 1));
    const auto manifest = files_.find(PathIn(folder, kManifestName));
    if (manifest != files_.end())
      captures.emplace(folder, manifest->second.size).first->second += entry.size;
  }
  return captures;
}

std::string ZipArchive::Read(const std::string& name, uint64_t max_bytes) {
  std::string contents;
  const auto found = files_.find(name);
  if (found == files_.end()) return contents;
  if (found->second.size > max_bytes) ThrowDamaged(name + " is too large");
  ReadFile(name, found->second, [&](uint64_t /*offset*/, std::span<const uint8_t> bytes) {
    contents.append(bytes.begin(), bytes.end());
  });
  return contents;
}

void ZipArchive::Extract(const std::string& prefix, const std::string& folder) {
  std::map<std::string, ZipEntry> wanted;
  uint64_t bytes = 0;
  for (auto file = files_.lower_bound(prefix);
       file != files_.end() && file->first.starts_with(prefix); ++file) {
    const std::string name = file->first.substr(prefix.size());
    if (!StaysInside(file->first) || !StaysInside(name)) {
      ThrowDamaged("its entry " + file->first + " leads outside the capture");
    }
    if (std::ranges::count(name, '/') > 1) continue;
    if (!wanted.emplace(name, file->second).second)
      ThrowDamaged("it holds " + file->first + " twice");
    bytes += file->second.size;
  }
  if (bytes > kMaxExtractedBytes) {
    ThrowDamaged("it holds more than " + std::to_string(kMaxExtractedBytes >> 30) + " GiB");
  }
  // Each file may have a folder of its own.
  RequireDiskRoom(folder, bytes, 2 * wanted.size(), "unzipping " + path_);
  for (const auto& [name, entry] : wanted) {
    const std::string path = PathIn(folder, name);
    CreateFolders(FolderOf(path));
    const PlainFile file = PlainFile::Create(path);
    ReadFile(prefix + name, entry,
             [&](uint64_t offset, std::span<const uint8_t> part) { file.Write(offset, part); });
  }
}

void ZipArchive::ReadDirectory() {
  uint64_t count = 0;
  const uint64_t file_size = FileSize(path_);
  uint64_t unclaimed_bytes = file_size;
  ReadZipDirectory(file_.get(), file_size, [&](std::string name, ZipEntry entry) {
    if (++count > kMaxEntries) ThrowDamaged("it has too many entries");
    if (name.size() > kMaxNameBytes) ThrowDamaged("an entry's name is too long");
    // Entries that share their bytes could inflate to any size.
    if (entry.compressed_size > unclaimed_bytes) ThrowDamaged("its entries overlap");
    unclaimed_bytes -= entry.compressed_size;
    // Capped, so that no sum of sizes overflows.
    entry.size = std::min(entry.size, kMaxExtractedBytes + 1);
    if (!name.ends_with('/')) files_.emplace(std::move(name), entry);
  });
}

void ZipArchive::ReadFile(
    const std::string& name, const ZipEntry& entry,
    const std::function<void(uint64_t offset, std::span<const uint8_t>)>& take) {
  constexpr uint64_t kBlockBytes = 256 << 10;
  const bool is_deflated = entry.method == ZipEntry::kDeflated;
  if (entry.is_encrypted || (!is_deflated && entry.method != ZipEntry::kStored)) {
    throw UnusableTrace(path_ + " holds " + name +
                        (entry.is_encrypted ? " encrypted" : " compressed, but not with deflate") +
                        "; unzip it first");
  }
  const std::optional<uint64_t> start = ZipDataOffset(file_.get(), entry);
  if (!start) ThrowDamaged(name + " cannot be opened");
  const auto require = [&](bool is_sound) {
    if (!is_sound) ThrowDamaged(name + " has the wrong checksum or size");
  };

  uint64_t size = 0;
  uLong checksum = 0;
  const auto pass_on = [&](std::span<const uint8_t> bytes) {
    require(bytes.size() <= entry.size - size);
    checksum = crc32(checksum, bytes.data(), bytes.size());
    take(size, bytes);
    size += bytes.size();
  };
  std::optional<Inflater> inflater;
  if (is_deflated) inflater.emplace();
  Bytes block;
  for (uint64_t offset = 0; offset < entry.compressed_size; offset += block.size()) {
    block.resize(std::min(entry.compressed_size - offset, kBlockBytes));
    require(ReadAt(file_.get(), *start + offset, block) == block.size());
    if (inflater) {
      require(inflater->Feed(block, pass_on));
    } else {
      pass_on(block);
    }
  }
  require(size == entry.size && checksum == entry.checksum);
}

void ZipArchive::ThrowDamaged(const std::string& cause) const {
  throw UnusableTrace(path_ + " is damaged: " + cause);
}

}  // namespace flakerec
