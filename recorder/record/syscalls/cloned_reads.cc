#include "recorder/record/syscalls/cloned_reads.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <string>

#include "recorder/os/proc.h"

namespace flakerec {
namespace {

int DescriptorOf(const Call& call) { return static_cast<int>(call.arguments[0]); }

std::optional<uint64_t> PositionOf(const Task& task, const Call& call) {
  const auto state = ReadDescriptorState(task.id(), DescriptorOf(call));
  return state ? std::optional(state->position) : std::nullopt;
}

// Cloning a fresh file would make the kernel write it out first.
bool IsSettled(const RecordSession& session, const std::string& path) {
  struct stat status {};
  return stat(path.c_str(), &status) == 0 && S_ISREG(status.st_mode) &&
         ToNanoseconds(status.st_ctim) < session.files.started_at();
}

bool IsLargeRead(const Call& call) {
  return (call.number == SYS_read || call.number == SYS_pread64) &&
         call.arguments[2] >= preload::kSmallestClone;
}

bool Clone(RecordSession& session, const Task& task, const Call& call, AddressRange whole_pages,
           uint64_t size_read) {
  const std::string path = DescriptorPath(task.id(), DescriptorOf(call));
  const uint64_t offset = call.read_offset.value();
  // Another process may share the position.
  if (offset % kPageSize != 0 ||
      (call.number == SYS_read && PositionOf(task, call) != offset + size_read)) {
    return false;
  }
  const Descriptor file = Descriptor::TryOpen(path, O_RDONLY | O_NONBLOCK);
  const auto clone = session.journal.CloneBlocks(file.get(), offset, whole_pages.size);
  // Only now is it certain that the clone holds what was read.
  if (!clone || !IsSettled(session, path)) return false;
  session.journal.AppendCloned(task.id(), whole_pages.start, *clone);
  return true;
}

}  // namespace

void NoteReadOffset(const RecordSession& session, const Task& task, Call& call) {
  if (session.clones_to_try > 0 && IsLargeRead(call) &&
      IsSettled(session, DescriptorPath(task.id(), DescriptorOf(call)))) {
    call.read_offset = call.number == SYS_read ? PositionOf(task, call) : call.arguments[3];
  }
}

AddressRange CloneRead(RecordSession& session, const Task& task, const Call& call,
                       AddressRange written) {
  const AddressRange whole_pages{written.start, written.size / kPageSize * kPageSize};
  if (!call.read_offset || whole_pages.size < preload::kSmallestClone) return written;
  if (!Clone(session, task, call, whole_pages, written.size)) {
    --session.clones_to_try;
    return written;
  }
  session.clones_to_try = RecordSession::kClonesToTry;
  return AddressRange::Between(whole_pages.end(), written.end());
}

}  // namespace flakerec
