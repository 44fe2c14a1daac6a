#include "recorder/capture/zip_archive.h"

#include <fcntl.h>
#include <minizip/unzip.h>

#include <algorithm>
#include <array>

#include "recorder/os/descriptor.h"
#include "recorder/os/folders.h"
#include "traces_schema/manifest.h"
#include "traces_schema/plain_file.h"
#include "traces_schema/trace_source.h"

namespace flakerec {
namespace {

constexpr size_t kMaxNameBytes = 4096;
constexpr int kMaxDepth = 16;

bool StaysInside(const std::string& name) {
  return !name.starts_with('/') && ("/" + name + "/").find("/../") == std::string::npos;
}

}  // namespace

bool ZipArchive::IsZip(const std::string& path) {
  const Descriptor file = Descriptor::TryOpen(path, O_RDONLY | O_NONBLOCK);
  std::array<uint8_t, 2> start{};
  return ReadAt(file.get(), 0, start) == start.size() && start[0] == 'P' && start[1] == 'K';
}

ZipArchive::ZipArchive(const std::string& path)
    : path_(path), zip_(unzOpen64(path.c_str()), unzClose) {
  if (!zip_) ThrowDamaged("it is truncated, empty or not a zip file");
}

std::map<std::string, uint64_t> ZipArchive::CaptureFolders() {
  std::map<std::string, uint64_t> sizes;
  ForEachFile(
      [&](const Entry& entry) { sizes[entry.name] = std::min(entry.size, kMaxExtractedBytes); });
  std::map<std::string, uint64_t> captures;
  for (const auto& [name, size] : sizes) {
    const std::string folder = FolderOf(name);
    if (name != PathIn(folder, kManifestName)) continue;
    const std::string trace = folder + "trace/";
    for (auto file = sizes.lower_bound(trace);
         file != sizes.end() && file->first.starts_with(trace); ++file) {
      captures.emplace(folder, size).first->second += file->second;
    }
  }
  return captures;
}

std::string ZipArchive::Read(const std::string& name, uint64_t max_bytes) {
  std::string contents;
  ForEachFile([&](const Entry& entry) {
    if (entry.name != name) return;
    if (entry.size > max_bytes) ThrowDamaged(name + " is too large");
    contents.clear();
    ReadCurrentFile(entry, [&](uint64_t /*offset*/, std::span<const uint8_t> bytes) {
      contents.append(bytes.begin(), bytes.end());
    });
  });
  return contents;
}

void ZipArchive::Extract(const std::string& prefix, const std::string& folder) {
  uint64_t room = kMaxExtractedBytes;
  ForEachFile([&](const Entry& entry) {
    if (!entry.name.starts_with(prefix)) return;
    const std::string name = entry.name.substr(prefix.size());
    if (!StaysInside(entry.name) || !StaysInside(name)) {
      ThrowDamaged("its entry " + entry.name + " leads outside the capture");
    }
    if (std::count(name.begin(), name.end(), '/') > kMaxDepth) {
      ThrowDamaged("its entry " + entry.name + " is nested too deeply");
    }
    if (entry.size > room) {
      ThrowDamaged("it holds more than " + std::to_string(kMaxExtractedBytes >> 30) + " GiB");
    }
    room -= entry.size;
    const std::string path = folder + "/" + name;
    CreateFolders(path.substr(0, path.rfind('/')));
    if (Exists(path)) ThrowDamaged("it holds " + entry.name + " twice");
    const PlainFile file = PlainFile::Create(path);
    ReadCurrentFile(
        entry, [&](uint64_t offset, std::span<const uint8_t> bytes) { file.Write(offset, bytes); });
  });
}

void ZipArchive::ForEachFile(const std::function<void(const Entry&)>& visit) {
  uint64_t count = 0;
  for (int status = unzGoToFirstFile(zip_.get()); status != UNZ_END_OF_LIST_OF_FILE;
       status = unzGoToNextFile(zip_.get())) {
    unz_file_info64 info{};
    std::array<char, kMaxNameBytes + 1> name{};
    if (status != UNZ_OK || unzGetCurrentFileInfo64(zip_.get(), &info, name.data(), kMaxNameBytes,
                                                    nullptr, 0, nullptr, 0) != UNZ_OK) {
      ThrowDamaged("its list of entries cannot be read");
    }
    if (++count > kMaxEntries) ThrowDamaged("it has too many entries");
    if (info.size_filename > kMaxNameBytes) ThrowDamaged("an entry's name is too long");
    const Entry entry{name.data(), info.uncompressed_size};
    if (!entry.name.ends_with('/')) visit(entry);
  }
}

void ZipArchive::ReadCurrentFile(
    const Entry& entry,
    const std::function<void(uint64_t offset, std::span<const uint8_t>)>& take) {
  if (unzOpenCurrentFile(zip_.get()) != UNZ_OK) ThrowDamaged(entry.name + " cannot be opened");
  Bytes block(size_t{256} << 10);
  uint64_t offset = 0;
  // minizip stops at the size that the entry declares.
  for (int count = 0; (count = unzReadCurrentFile(zip_.get(), block.data(), block.size())) > 0;) {
    take(offset, std::span(block).first(count));
    offset += count;
  }
  if (unzCloseCurrentFile(zip_.get()) != UNZ_OK || offset != entry.size) {
    ThrowDamaged(entry.name + " has the wrong checksum or size");
  }
}

void ZipArchive::ThrowDamaged(const std::string& cause) const {
  throw UnusableTrace(path_ + " is damaged: " + cause);
}

}  // namespace flakerec
