#include "recorder/explain/call_text.h"

#include <arpa/inet.h>
#include <dirent.h>
#include <sys/syscall.h>
#include <sys/un.h>

#include <cerrno>
#include <cstring>

namespace flakerec::explain {
namespace {

std::optional<std::string> SocketAddressText(const Memory& memory, Address address) {
  std::array<char, INET6_ADDRSTRLEN> host{};
  const auto family = memory.Load<sa_family_t>(address);
  if (family == AF_UNIX)
    return "\"" + memory.ReadString(address + offsetof(sockaddr_un, sun_path)) + "\"";
  const auto four = memory.Load<sockaddr_in>(address);
  const auto six = memory.Load<sockaddr_in6>(address);
  if (inet_ntop(family,
                family == AF_INET ? static_cast<const void*>(&four.sin_addr) : &six.sin6_addr,
                host.data(), host.size()) == nullptr)
    return std::nullopt;
  return std::string(host.data()) + " port " + std::to_string(ntohs(four.sin_port));
}

}  // namespace

std::string ErrorText(int64_t result) {
  constexpr int kFirstInternal = 512;
  const int code = -result >= kFirstInternal ? EINTR : static_cast<int>(-result);
  const char* name = strerrorname_np(code);
  return name != nullptr ? std::string(name) + " (" + strerrordesc_np(code) + ")"
                         : "error " + std::to_string(code);
}

std::optional<std::string> ObjectOf(const history::Syscall& call, const Memory& memory) {
  constexpr size_t kLongestPath = 200;
  const auto path = [&](size_t index) {
    const std::string text = memory.ReadString(Address(call.arguments[index]));
    return text.empty() ? std::nullopt : std::optional("\"" + text.substr(0, kLongestPath) + "\"");
  };
  switch (call.number) {
    case SYS_bind:
    case SYS_connect:
      return SocketAddressText(memory, Address(call.arguments[1]));
    case SYS_open:
    case SYS_creat:
    case SYS_stat:
    case SYS_lstat:
    case SYS_access:
    case SYS_mkdir:
    case SYS_rmdir:
    case SYS_unlink:
    case SYS_rename:
    case SYS_link:
    case SYS_chdir:
    case SYS_chmod:
    case SYS_readlink:
    case SYS_execve:
    case SYS_truncate:
    case SYS_mknod:
    case SYS_statfs:
      return path(0);
    case SYS_openat:
    case SYS_newfstatat:
    case SYS_statx:
    case SYS_faccessat:
    case SYS_faccessat2:
    case SYS_mkdirat:
    case SYS_unlinkat:
    case SYS_renameat:
    case SYS_renameat2:
    case SYS_linkat:
    case SYS_symlink:
    case SYS_readlinkat:
    case SYS_fchmodat:
    case SYS_mknodat:
    case SYS_inotify_add_watch:
      return path(1);
    case SYS_symlinkat:
      return path(2);
    case SYS_kill:
    case SYS_wait4:
      return "process " + std::to_string(static_cast<int32_t>(call.arguments[0]));
    default:
      return std::nullopt;
  }
}

std::string ListingText(const history::Syscall& call, const Memory& memory) {
  constexpr size_t kLongest = 160;
  std::string text;
  for (int64_t offset = 0; offset < call.result;) {
    const Address entry = Address(call.arguments[1]) + offset;
    const std::string name = memory.ReadString(entry + offsetof(dirent64, d_name));
    const auto size = memory.Load<uint16_t>(entry + offsetof(dirent64, d_reclen));
    if (size == 0 || text.size() > kLongest) return text + ", ...";
    if (name != "." && name != "..") text += (text.empty() ? "" : ", ") + name;
    offset += size;
  }
  return text;
}

}  // namespace flakerec::explain
