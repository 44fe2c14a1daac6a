#include "recorder/tracee/memory.h"

#include <fcntl.h>
#include <sys/uio.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <climits>
#include <cstring>

#include "recorder/os/hex.h"
#include "recorder/os/proc.h"
#include "recorder/tracee/tracee.h"

namespace flakerec {
namespace {

iovec Remote(Address address, size_t size) {
  return {reinterpret_cast<void*>(address.value()), size};
}

}  // namespace

Memory::Memory(ThreadId thread) : file_(Descriptor::TryOpen(ProcPath(thread, "mem"), O_RDWR)) {
  if (file_.valid()) return;
  if (errno == ESRCH || errno == ENOENT) throw TraceeGone();
  ThrowSystemError("cannot open the memory of process " + std::to_string(Raw(thread)));
}

size_t Memory::ReadInto(Address address, std::span<uint8_t> into) const {
  return ReadAt(file_.get(), address.value(), into);
}

Bytes Memory::Read(AddressRange range) const {
  Bytes bytes(range.size);
  bytes.resize(ReadInto(range.start, bytes));
  return bytes;
}

std::string Memory::ReadString(Address address) const {
  std::string text;
  std::array<uint8_t, 256> block;
  while (text.size() < PATH_MAX) {
    const size_t count = ReadInto(address + text.size(), block);
    const auto* end = std::find(block.cbegin(), block.cbegin() + count, 0);
    text.append(block.cbegin(), end);
    if (end != block.cend()) break;
  }
  return text;
}

bool Memory::TryWrite(Address address, std::span<const uint8_t> bytes) const {
  return WriteAt(file_.get(), address.value(), bytes) == bytes.size();
}

void Memory::Write(Address address, std::span<const uint8_t> bytes) const {
  errno = 0;
  if (TryWrite(address, bytes)) return;
  // Once the memory is gone, writes move nothing and report no error.
  if (errno == 0) throw TraceeGone();
  ThrowSystemError("cannot write to the test's memory at " + Hex(address));
}

size_t Memory::ReadBulk(ThreadId thread, Address address, std::span<uint8_t> into) const {
  const iovec local{into.data(), into.size()};
  const iovec remote = Remote(address, into.size());
  const size_t count =
      std::max<ssize_t>(process_vm_readv(Raw(thread), &local, 1, &remote, 1, 0), 0);
  return count + ReadInto(address + count, into.subspan(count));
}

Bytes Memory::ReadBulk(ThreadId thread, AddressRange range) const {
  Bytes bytes(range.size);
  bytes.resize(ReadBulk(thread, range.start, bytes));
  return bytes;
}

bool Memory::ReadAsOwner(ThreadId thread, Address address, std::span<uint8_t> into) const {
  const iovec local{into.data(), into.size()};
  const iovec remote = Remote(address, into.size());
  const ssize_t count = process_vm_readv(Raw(thread), &local, 1, &remote, 1, 0);
  if (count < 0 && errno != EFAULT) return ReadInto(address, into) == into.size();
  return count == static_cast<ssize_t>(into.size());
}

bool Memory::WriteAsOwner(ThreadId thread, Address address, std::span<const uint8_t> bytes) const {
  const iovec local{const_cast<uint8_t*>(bytes.data()), bytes.size()};
  const iovec remote = Remote(address, bytes.size());
  const ssize_t count = process_vm_writev(Raw(thread), &local, 1, &remote, 1, 0);
  if (count < 0 && errno != EFAULT) return TryWrite(address, bytes);
  return count == static_cast<ssize_t>(bytes.size());
}

}  // namespace flakerec
