#include "recorder/report/capture_files.h"

#include <minizip/zip.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cstdio>
#include <ctime>
#include <memory>
#include <span>

#include "recorder/os/descriptor.h"
#include "recorder/os/folders.h"
#include "traces_schema/effect.h"
#include "traces_schema/plain_file.h"

namespace flakerec {
namespace {

template <typename Sink>
void ForEachPiece(const CaptureFile& file, const CopyListener& on_copy, const Sink& take) {
  const PlainFile source = PlainFile::Open(file.path);
  Bytes piece(size_t{1} << 20);
  for (uint64_t offset = 0, count = 0;; offset += count) {
    count = source.Read(offset, piece);
    if (count == 0) return;
    take(offset, std::span<const uint8_t>(piece).first(count));
    on_copy(count);
  }
}

void WriteZip(const OpenedCapture& capture, const std::string& name, const std::string& draft,
              const std::string& path, const CopyListener& on_copy) {
  const auto check = [&](bool succeeded) {
    if (!succeeded) ThrowSystemError("cannot write " + path);
  };
  const auto close = [](void* zip) { return zipClose(zip, nullptr); };
  std::unique_ptr<void, decltype(close)> zip(zipOpen64(draft.c_str(), APPEND_STATUS_CREATE), close);
  check(zip != nullptr);
  const time_t now = time(nullptr);
  tm parts{};
  localtime_r(&now, &parts);
  zip_fileinfo info{};
  info.tmz_date.tm_year = parts.tm_year;
  info.tmz_date.tm_mon = parts.tm_mon;
  info.tmz_date.tm_mday = parts.tm_mday;
  for (const CaptureFile& file : FilesOf(capture)) {
    // Stored as it is: the trace has been compressed already.
    const bool needs_zip64 = file.bytes >= UINT32_MAX;
    check(zipOpenNewFileInZip64(zip.get(), PathIn(name, file.name).c_str(), &info, nullptr, 0,
                                nullptr, 0, nullptr, 0, 0, needs_zip64 ? 1 : 0) == ZIP_OK);
    ForEachPiece(file, on_copy, [&](uint64_t /*offset*/, std::span<const uint8_t> bytes) {
      check(zipWriteInFileInZip(zip.get(), bytes.data(), bytes.size()) == ZIP_OK);
    });
    check(zipCloseFileInZip(zip.get()) == ZIP_OK);
  }
  check(close(zip.release()) == ZIP_OK && rename(draft.c_str(), path.c_str()) == 0);
}

}  // namespace

std::vector<CaptureFile> FilesOf(const OpenedCapture& capture) {
  std::vector<CaptureFile> files;
  const auto add = [&](const std::string& path, const std::string& name) {
    files.push_back({path, name, PlainFile::Open(path).version().size});
  };
  for (const std::string& name : ListFolder(capture.trace_folder())) {
    const std::string path = PathIn(capture.trace_folder(), name);
    if (!IsFolder(path)) add(path, PathIn(capture.manifest().trace.path, name));
  }
  add(capture.manifest_path(), std::string(kManifestName));
  return files;
}

uint64_t TotalBytes(const std::vector<CaptureFile>& files) {
  uint64_t bytes = 0;
  for (const CaptureFile& file : files) bytes += file.bytes;
  return bytes;
}

void CopyCapture(const OpenedCapture& capture, const std::string& folder,
                 const CopyListener& on_copy) {
  if (mkdir(folder.c_str(), 0777) != 0) ThrowSystemError("cannot create " + folder);
  try {
    CreateFolders(PathIn(folder, capture.manifest().trace.path));
    for (const CaptureFile& file : FilesOf(capture)) {
      const PlainFile copy = PlainFile::Create(PathIn(folder, file.name));
      ForEachPiece(file, on_copy, [&](uint64_t offset, std::span<const uint8_t> bytes) {
        copy.Write(offset, bytes);
      });
    }
  } catch (...) {
    RemoveTree(folder.c_str());
    throw;
  }
}

void PackCapture(const OpenedCapture& capture, const std::string& name, const std::string& path,
                 const CopyListener& on_copy) {
  const std::string draft = path + "." + std::to_string(getpid()) + ".new";
  try {
    WriteZip(capture, name, draft, path, on_copy);
  } catch (...) {
    unlink(draft.c_str());
    throw;
  }
}

}  // namespace flakerec
