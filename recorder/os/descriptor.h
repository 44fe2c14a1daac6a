#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <utility>

namespace flakerec {

// Throws std::system_error for the current errno.
[[noreturn]] void ThrowSystemError(const std::string& action);

// Owns a file descriptor.
class Descriptor {
 public:
  Descriptor() = default;
  explicit Descriptor(int number) : number_(number) {}
  Descriptor(Descriptor&& other) noexcept : number_(std::exchange(other.number_, -1)) {}
  Descriptor& operator=(Descriptor&& other) noexcept {
    std::swap(number_, other.number_);
    return *this;
  }
  ~Descriptor();

  // Both add O_CLOEXEC. TryOpen returns an invalid descriptor and leaves errno set.
  static Descriptor Open(const std::string& path, int flags, unsigned mode = 0);
  static Descriptor TryOpen(const std::string& path, int flags, unsigned mode = 0);

  int get() const { return number_; }
  bool valid() const { return number_ >= 0; }

 private:
  int number_ = -1;
};

// Reads until `into` is full, the file ends or an error occurs, and returns the count.
size_t ReadAt(int descriptor, uint64_t offset, std::span<uint8_t> into);

// Writes until done or an error occurs, and returns the count.
size_t WriteAt(int descriptor, uint64_t offset, std::span<const uint8_t> bytes);

// The whole of a small file, such as one in /proc.
std::optional<std::string> ReadSmallFile(const std::string& path);

// This process gets `signal` when the descriptor becomes ready, or its other end is closed.
void SignalWhenReady(const Descriptor& descriptor, int signal);

// Every mapped file takes a descriptor, and so does every process.
void RaiseDescriptorLimit();

}  // namespace flakerec
