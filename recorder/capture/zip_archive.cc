#include "recorder/capture/zip_archive.h"

#include <fcntl.h>
#include <minizip/unzip.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>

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

}  // namespace

bool ZipArchive::IsZip(const std::string& path) {
  // A download may link to a device, which merely opening can set off.
  if (FileSize(path) == 0) return false;
  const Descriptor file = Descriptor::TryOpen(path, O_RDONLY | O_NONBLOCK);
  std::array<uint8_t, 2> start{};
  return ReadAt(file.get(), 0, start) == start.size() && start[0] == 'P' && start[1] == 'K';
}

ZipArchive::ZipArchive(const std::string& path)
    : path_(path), zip_(unzOpen64(path.c_str()), unzClose) {
  if (!zip_) ThrowDamaged("it is truncated, empty or not a zip file");
  ReadDirectory();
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
  std::map<std::string, Entry> wanted;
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
  uint64_t unclaimed_bytes = FileSize(path_);
  for (int status = unzGoToFirstFile(zip_.get()); status != UNZ_END_OF_LIST_OF_FILE;
       status = unzGoToNextFile(zip_.get())) {
    unz_file_info64 info{};
    unz64_file_pos place{};
    std::array<char, kMaxNameBytes + 1> name{};
    if (status != UNZ_OK ||
        unzGetCurrentFileInfo64(zip_.get(), &info, name.data(), kMaxNameBytes, nullptr, 0, nullptr,
                                0) != UNZ_OK ||
        unzGetFilePos64(zip_.get(), &place) != UNZ_OK) {
      ThrowDamaged("its list of entries cannot be read");
    }
    if (++count > kMaxEntries) ThrowDamaged("it has too many entries");
    if (info.size_filename > kMaxNameBytes) ThrowDamaged("an entry's name is too long");
    // Entries that share their bytes could inflate to any size.
    if (info.compressed_size > unclaimed_bytes) ThrowDamaged("its entries overlap");
    unclaimed_bytes -= info.compressed_size;
    if (std::string_view(name.data()).ends_with('/')) continue;
    // Capped, so that no sum of sizes overflows.
    files_.emplace(name.data(),
                   Entry{std::min<uint64_t>(info.uncompressed_size, kMaxExtractedBytes + 1),
                         place.pos_in_zip_directory, place.num_of_file});
  }
}

void ZipArchive::ReadFile(
    const std::string& name, const Entry& entry,
    const std::function<void(uint64_t offset, std::span<const uint8_t>)>& take) {
  const unz64_file_pos place{entry.position, entry.index};
  if (unzGoToFilePos64(zip_.get(), &place) != UNZ_OK || unzOpenCurrentFile(zip_.get()) != UNZ_OK)
    ThrowDamaged(name + " cannot be opened");
  Bytes block(size_t{256} << 10);
  uint64_t offset = 0;
  // minizip stops at the size that the entry declares.
  for (int count = 0; (count = unzReadCurrentFile(zip_.get(), block.data(), block.size())) > 0;) {
    take(offset, std::span(block).first(count));
    offset += count;
  }
  if (unzCloseCurrentFile(zip_.get()) != UNZ_OK || offset != entry.size) {
    ThrowDamaged(name + " has the wrong checksum or size");
  }
}

void ZipArchive::ThrowDamaged(const std::string& cause) const {
  throw UnusableTrace(path_ + " is damaged: " + cause);
}

}  // namespace flakerec
