#include "recorder/record/cloned_reads.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "recorder/os/proc.h"

namespace flakerec {
namespace {

int DescriptorOf(const Call& call) { return static_cast<int>(call.arguments[0]); }

std::optional<uint64_t> PositionOf(const Task& task, const Call& call) {
  const auto state = ReadDescriptorState(task.id(), DescriptorOf(call));
  return state ? std::optional(state->position) : std::nullopt;
}

// Cloning a fresh file would make the kernel write it out first.
bool IsSettled(const Tree& tree, const std::string& path) {
  struct stat status {};
  return stat(path.c_str(), &status) == 0 && S_ISREG(status.st_mode) &&
         ToNanoseconds(status.st_ctim) < tree.files.started_at();
}

bool IsLargeRead(const Call& call) {
  return (call.number == SYS_read || call.number == SYS_pread64) &&
         call.arguments[2] >= preload::kSmallestClone;
}

bool Clone(Tree& tree, const Task& task, const Call& call, AddressRange whole_pages,
           uint64_t size_read) {
  const std::string path = DescriptorPath(task.id(), DescriptorOf(call));
  const uint64_t offset = call.read_offset.value();
  // Another process may share the position.
  if (offset % kPageSize != 0 ||
      (call.number == SYS_read && PositionOf(task, call) != offset + size_read)) {
    return false;
  }
  const Descriptor file = Descriptor::TryOpen(path, O_RDONLY | O_NONBLOCK);
  const auto clone = tree.journal.CloneBlocks(file.get(), offset, whole_pages.size);
  // Only now is it certain that the clone holds what was read.
  if (!clone || !IsSettled(tree, path)) return false;
  tree.journal.AppendCloned(task.id(), whole_pages.start, *clone);
  return true;
}

}  // namespace

void NoteReadOffset(const Tree& tree, const Task& task, Call& call) {
  if (tree.clones_to_try > 0 && IsLargeRead(call) &&
      IsSettled(tree, DescriptorPath(task.id(), DescriptorOf(call)))) {
    call.read_offset = call.number == SYS_read ? PositionOf(task, call) : call.arguments[3];
  }
}

AddressRange CloneRead(Tree& tree, const Task& task, const Call& call, AddressRange written) {
  const AddressRange whole_pages{written.start, written.size / kPageSize * kPageSize};
  if (!call.read_offset || whole_pages.size < preload::kSmallestClone) return written;
  if (!Clone(tree, task, call, whole_pages, written.size)) {
    --tree.clones_to_try;
    return written;
  }
  tree.clones_to_try = Tree::kClonesToTry;
  return AddressRange::Between(whole_pages.end(), written.end());
}

}  // namespace flakerec
