#include "traces_schema/plain_file.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <system_error>

#include "traces_schema/address.h"

namespace flakerec {
namespace {

[[noreturn]] void Fail(const char* action, const std::string& name) {
  const int error = errno;
  throw std::system_error(error, std::generic_category(), action + (" " + name));
}

int CreateAndUnlink(const std::string& folder) {
  std::string path = folder + "/.flakerec-XXXXXX";
  const int descriptor = mkostemp(path.data(), O_CLOEXEC);
  if (descriptor >= 0) unlink(path.c_str());
  return descriptor;
}

}  // namespace

PlainFile PlainFile::Open(const std::string& path) {
  struct stat status {};
  if (lstat(path.c_str(), &status) != 0) Fail("cannot open", path);
  if (!S_ISREG(status.st_mode)) {
    throw std::system_error(EINVAL, std::generic_category(), path + " is not a plain file");
  }
  const int descriptor = open(path.c_str(), O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
  if (descriptor < 0) Fail("cannot open", path);
  return {descriptor, path};
}

PlainFile PlainFile::Create(const std::string& path) {
  const int descriptor = open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
  if (descriptor < 0) Fail("cannot create", path);
  return {descriptor, path};
}

PlainFile PlainFile::Duplicate(int descriptor, const std::string& name) {
  const int duplicate = fcntl(descriptor, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
  if (duplicate < 0) Fail("cannot hold", name);
  PlainFile file(duplicate, name);
  file.owns_offset_ = false;
  return file;
}

std::optional<PlainFile> PlainFile::CreateNameless(const char* folder) {
  const int descriptor = open(folder, O_TMPFILE | O_EXCL | O_RDWR | O_CLOEXEC, 0600);
  if (descriptor < 0) return std::nullopt;
  return PlainFile(descriptor, std::string("a scratch file in ") + folder);
}

PlainFile PlainFile::CreateScratch() {
  for (const char* folder : ScratchFolders()) {
    if (auto file = CreateNameless(folder)) return std::move(*file);
    // Some network and overlay file systems lack O_TMPFILE.
    const int descriptor = CreateAndUnlink(folder);
    if (descriptor >= 0) return {descriptor, std::string("a scratch file in ") + folder};
  }
  const int descriptor = memfd_create("flakerec-scratch", MFD_CLOEXEC);
  if (descriptor < 0) Fail("cannot create", "a scratch file");
  return {descriptor, "a scratch file in memory"};
}

PlainFile& PlainFile::operator=(PlainFile&& other) noexcept {
  std::swap(descriptor_, other.descriptor_);
  std::swap(owns_offset_, other.owns_offset_);
  std::swap(name_, other.name_);
  return *this;
}

PlainFile::~PlainFile() {
  if (descriptor_ >= 0) close(descriptor_);
}

PlainFile::Version PlainFile::version() const {
  struct stat status {};
  if (fstat(descriptor_, &status) != 0) Fail("cannot examine", name_);
  return {static_cast<uint64_t>(status.st_size), status.st_mtim.tv_sec, status.st_mtim.tv_nsec};
}

size_t PlainFile::Read(uint64_t offset, std::span<uint8_t> into) const {
  size_t done = 0;
  while (done < into.size()) {
    const ssize_t count =
        pread(descriptor_, &into[done], into.size() - done, static_cast<off_t>(offset + done));
    if (count == 0) break;
    if (count > 0) done += count;
    if (count < 0 && errno != EINTR) Fail("cannot read", name_);
  }
  return done;
}

void PlainFile::Write(uint64_t offset, std::span<const uint8_t> bytes) const {
  for (size_t done = 0; done < bytes.size();) {
    const ssize_t count =
        pwrite(descriptor_, &bytes[done], bytes.size() - done, static_cast<off_t>(offset + done));
    if (count > 0) done += count;
    if (count == 0) errno = ENOSPC;
    if (count <= 0 && errno != EINTR) Fail("cannot write", name_);
  }
}

uint64_t PlainFile::WriteSparsely(uint64_t offset, std::span<const uint8_t> bytes) const {
  uint64_t written = 0;
  for (size_t start = 0; start < bytes.size();) {
    size_t end = start;
    while (end < bytes.size()) {
      const size_t length = std::min<size_t>(kPageSize, bytes.size() - end);
      if (IsAllZero(bytes.subspan(end, length))) break;
      end += length;
    }
    Write(offset + start, bytes.subspan(start, end - start));
    written += end - start;
    start = end + kPageSize;
  }
  return written;
}

void PlainFile::Resize(uint64_t size) const {
  if (ftruncate(descriptor_, static_cast<off_t>(size)) != 0) Fail("cannot resize", name_);
}

std::optional<uint64_t> PlainFile::NextData(uint64_t offset) {
  if (!owns_offset_) {
    // SEEK_DATA moves the offset, which a duplicate shares with its original.
    const std::string link = "/proc/self/fd/" + std::to_string(descriptor_);
    const int reopened = open(link.c_str(), O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (reopened < 0) return offset;
    close(std::exchange(descriptor_, reopened));
    owns_offset_ = true;
  }
  const off_t found = lseek(descriptor_, static_cast<off_t>(offset), SEEK_DATA);
  if (found >= 0) return std::max<uint64_t>(found, offset);
  if (errno == ENXIO) return std::nullopt;
  return offset;
}

std::vector<const char*> ScratchFolders() {
  std::vector<const char*> folders = {getenv("TEST_TMPDIR"), getenv("TMPDIR"), "/tmp", "/var/tmp"};
  std::erase_if(folders, [](const char* folder) { return folder == nullptr || *folder == '\0'; });
  return folders;
}

std::string ReadWholeFile(const std::string& path, uint64_t max_bytes) {
  const PlainFile file = PlainFile::Open(path);
  const uint64_t size = file.version().size;
  if (size > max_bytes)
    throw std::system_error(EFBIG, std::generic_category(), "cannot read " + path);
  std::string text(size, '\0');
  text.resize(file.Read(0, {reinterpret_cast<uint8_t*>(text.data()), text.size()}));
  return text;
}

void ReplaceFile(const std::string& path, std::string_view contents) {
  const std::string draft = path + "." + std::to_string(getpid()) + ".new";
  try {
    PlainFile::Create(draft).Write(
        0, {reinterpret_cast<const uint8_t*>(contents.data()), contents.size()});
    if (rename(draft.c_str(), path.c_str()) != 0) {
      throw std::system_error(errno, std::generic_category(), "cannot replace " + path);
    }
  } catch (...) {
    unlink(draft.c_str());
    throw;
  }
}

bool IsAllZero(std::span<const uint8_t> bytes) {
  return bytes.empty() ||
         (bytes[0] == 0 && memcmp(bytes.data(), bytes.data() + 1, bytes.size() - 1) == 0);
}

}  // namespace flakerec
