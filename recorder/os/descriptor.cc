#include "recorder/os/descriptor.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <system_error>

namespace flakerec {

void ThrowSystemError(const std::string& action) {
  throw std::system_error(errno, std::generic_category(), action);
}

Descriptor::~Descriptor() {
  if (valid()) close(number_);
}

Descriptor Descriptor::TryOpen(const std::string& path, int flags, unsigned mode) {
  return Descriptor(open(path.c_str(), flags | O_CLOEXEC, mode));
}

Descriptor Descriptor::Open(const std::string& path, int flags, unsigned mode) {
  Descriptor opened = TryOpen(path, flags, mode);
  if (!opened.valid()) ThrowSystemError("cannot open " + path);
  return opened;
}

size_t ReadAt(int descriptor, uint64_t offset, std::span<uint8_t> into) {
  size_t done = 0;
  while (done < into.size()) {
    const ssize_t count = pread(descriptor, into.data() + done, into.size() - done,
                                static_cast<off_t>(offset + done));
    if (count < 0 && errno == EINTR) continue;
    if (count <= 0) break;
    done += count;
  }
  return done;
}

size_t WriteAt(int descriptor, uint64_t offset, std::span<const uint8_t> bytes) {
  size_t done = 0;
  while (done < bytes.size()) {
    const ssize_t count = pwrite(descriptor, bytes.data() + done, bytes.size() - done,
                                 static_cast<off_t>(offset + done));
    if (count < 0 && errno == EINTR) continue;
    if (count <= 0) break;
    done += count;
  }
  return done;
}

std::optional<std::string> ReadSmallFile(const std::string& path) {
  const Descriptor file = Descriptor::TryOpen(path, O_RDONLY);
  if (!file.valid()) return std::nullopt;
  std::string text;
  std::array<char, 8192> block;
  while (true) {
    const ssize_t count = read(file.get(), block.data(), block.size());
    if (count == 0) return text;
    if (count > 0) text.append(block.data(), count);
    if (count < 0 && errno != EINTR) return std::nullopt;
  }
}

void SignalWhenReady(const Descriptor& descriptor, int signal) {
  fcntl(descriptor.get(), F_SETOWN, getpid());
  fcntl(descriptor.get(), F_SETSIG, signal);
  fcntl(descriptor.get(), F_SETFL, O_ASYNC);
}

void RaiseDescriptorLimit() {
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

}  // namespace flakerec
