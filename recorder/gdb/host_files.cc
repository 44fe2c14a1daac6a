#include "recorder/gdb/host_files.h"

#include <sys/mman.h>
#include <sys/stat.h>

#include <algorithm>
#include <cerrno>
#include <string_view>

#include "recorder/gdb/libraries.h"
#include "recorder/gdb/safe_path.h"
#include "recorder/tracee/buffer_state.h"

namespace flakerec::gdb {
namespace {

// The protocol's own numbers for these three are Linux's.
std::string Failure(int error) { return "F-1," + HexNumber(error); }

std::string Data(const std::string& bytes) {
  return "F" + HexNumber(bytes.size()) + ";" + Escape(bytes);
}

// In the form of /proc/ID/maps.
std::shared_ptr<ReplayFile> ListMappings(ReplayProcess& process) {
  std::string text;
  for (const KernelMapping& mapping : process.mappings()) {
    if (mapping.range.Overlaps(kBufferRange) || process.patches().HasStubIn(mapping.range))
      continue;
    const auto flag = [&](uint32_t bit, char letter) {
      return (mapping.protection & bit) != 0 ? letter : '-';
    };
    const std::shared_ptr<ReplayFile> file = process.FileOf(mapping);
    text += HexNumber(mapping.range.start.value()) + "-" + HexNumber(mapping.range.end().value()) +
            " " + flag(PROT_READ, 'r') + flag(PROT_WRITE, 'w') + flag(PROT_EXEC, 'x') +
            (mapping.shared ? "s " : "p ") + HexNumber(mapping.file_offset) + " 00:00 " +
            std::to_string(mapping.inode) + " " +
            (file && !file->path().empty() ? SafePath(file->path()) : "") + "\n";
  }
  auto listing = std::make_shared<ReplayFile>("", Descriptor(memfd_create("maps", MFD_CLOEXEC)));
  listing->Write(0, Bytes(text.begin(), text.end()));
  return listing;
}

// Big-endian: the mode is its third field of four bytes, and the size follows the seventh.
std::string Status(uint64_t size) {
  std::string status(64, '\0');
  const auto put = [&](size_t end, uint64_t value) {
    for (; value != 0; value >>= 8) status[--end] = static_cast<char>(value);
  };
  put(12, S_IFREG | 0555);
  put(36, size);
  return status;
}

}  // namespace

std::string HostFiles::Answer(Fields& request, Session& session) {
  const std::string_view operation = request.Text(":");
  if (operation == "setfs") return "F0";
  if (operation == "open") {
    const std::string path = request.HexText(",");
    return request.Number(",") == 0 ? Open(path, session) : Failure(EACCES);
  }
  if (operation != "pread" && operation != "fstat" && operation != "close") return "";
  const auto found = open_.find(request.Number(","));
  if (found == open_.end()) return Failure(EBADF);
  if (operation == "fstat") return Data(Status(found->second->size()));
  if (operation == "close") {
    open_.erase(found);
    return "F0";
  }
  // GDB asks for as much as fits in a packet, and mostly wants a few bytes of it.
  constexpr uint64_t kMaxReadBytes = 128 << 10;
  std::string bytes(std::min(request.Number(","), kMaxReadBytes), '\0');
  bytes.resize(ReadAt(found->second->descriptor(), request.Number(),
                      {reinterpret_cast<uint8_t*>(bytes.data()), bytes.size()}));
  return Data(bytes);
}

std::string HostFiles::Open(const std::string& path, Session& session) {
  constexpr size_t kMaxOpenFiles = 4096;
  if (open_.size() == kMaxOpenFiles) return Failure(EACCES);
  debug::Cursor& cursor = session.now();
  const ReplayFiles& files = cursor.replayer().files();
  const auto has_path = [&](const ReplayFile& file) { return SafePath(file.path()) == path; };
  std::shared_ptr<ReplayFile> file = path.starts_with("/proc/") && path.ends_with("/maps")
                                         ? ListMappings(cursor.process())
                                         : files.Latest(has_path);
  if (const auto loader = FindLoader(cursor.process()); loader && loader->requested_path == path)
    file = loader->file;
  if (!file) return Failure(ENOENT);
  open_[next_descriptor_] = session.symbol_files().Whole(file).file;
  return "F" + HexNumber(next_descriptor_++);
}

}  // namespace flakerec::gdb
