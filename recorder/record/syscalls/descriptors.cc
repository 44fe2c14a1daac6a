#include "recorder/record/syscalls/descriptors.h"

#include <fcntl.h>
#include <sched.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <map>
#include <memory>
#include <string_view>
#include <utility>

#include "recorder/os/proc.h"
#include "recorder/record/memory/mappings.h"
#include "recorder/record/syscalls/output.h"
#include "recorder/record/syscalls/remote_writes.h"
#include "recorder/record/syscalls/transfers.h"

namespace flakerec {
namespace {

using syscalls::Arg;

// What stdout and stderr were at the start.
struct StreamFiles : std::map<FileKey, Stream> {};

struct Renaming {
  std::optional<ThreadId> target;  // The thread whose /proc/ID/comm this one has open.
};

struct PathCall {
  int folder = AT_FDCWD;
  Address path;
  uint64_t flags = 0;

  bool CanWrite() const { return (flags & O_ACCMODE) != O_RDONLY || (flags & O_TRUNC) != 0; }
};

std::optional<PathCall> AsPathCall(const Task& task, const Call& call) {
  const auto& arguments = call.arguments;
  const auto folder = static_cast<int>(arguments[0]);
  switch (call.number) {
    case SYS_open:
      return PathCall{AT_FDCWD, Address(arguments[0]), arguments[1]};
    case SYS_creat:
    case SYS_truncate:
      return PathCall{AT_FDCWD, Address(arguments[0]), O_WRONLY | O_TRUNC};
    case SYS_openat:
      return PathCall{folder, Address(arguments[1]), arguments[2]};
    case SYS_openat2:
      return PathCall{folder, Address(arguments[1]), task.memory().Load<uint64_t>(arguments[2])};
    default:
      return std::nullopt;
  }
}

// The descriptor that a path such as /dev/stdout stands for.
std::optional<int> DescriptorNamedBy(const std::string& path) {
  if (path == "/dev/stdout") return STDOUT_FILENO;
  if (path == "/dev/stderr") return STDERR_FILENO;
  for (const std::string_view folder : {"/dev/fd/", "/proc/self/fd/", "/proc/thread-self/fd/"}) {
    if (path.starts_with(folder) && path.find('/', folder.size()) == std::string::npos) {
      return static_cast<int>(std::strtol(&path[folder.size()], nullptr, 10));
    }
  }
  return std::nullopt;
}

std::optional<FileKey> RegularFileAt(const std::string& path) {
  struct stat status {};
  if (stat(path.c_str(), &status) != 0 || !S_ISREG(status.st_mode)) return std::nullopt;
  return FileKey::Of(status);
}

// The mapped file that the call changes, if any.
std::shared_ptr<MappedFile> FileChangedBy(RecordSession& session, const Task& task,
                                          const Call& call) {
  if (!session.journal.active()) return nullptr;
  std::optional<FileKey> key;
  if (const auto opening = AsPathCall(task, call)) {
    if ((opening->flags & O_TRUNC) != 0)
      key = RegularFileAt(
          PathForRecorder(task, opening->folder, task.memory().ReadString(opening->path)));
  } else if (call.behavior->sends.destination != Arg::kNone) {
    key = RegularFileAt(DescriptorPath(task.id(), DescriptorAt(call, TransferEnd::kDestination)));
  } else if (call.behavior->buffered == syscalls::Buffered::kUnlessMapped) {
    key = RegularFileAt(DescriptorPath(task.id(), static_cast<int>(call.arguments[0])));
  }
  return key ? session.files.FindForWriting(*key, session.journal) : nullptr;
}

void RecordFileChange(Task& task, const Call& call, int64_t result, MappedFile& file,
                      EventBuilder& event) {
  constexpr uint64_t kToTheEnd = ~uint64_t{0};
  constexpr uint64_t kShiftsData = FALLOC_FL_COLLAPSE_RANGE | FALLOC_FL_INSERT_RANGE;
  constexpr uint64_t kClearsData = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE;
  const uint64_t old_size = file.size;
  MappedFiles::RecordSize(file, event);
  uint64_t offset = 0;
  uint64_t size = 0;
  if (call.behavior->sends.destination != Arg::kNone) {
    size = result;
    offset = TransferOffset(task, call, TransferEnd::kDestination, size);
  } else if (call.number == SYS_ioctl) {
    size = kToTheEnd;
  } else if (call.number == SYS_fallocate) {
    offset = call.arguments[2];
    if ((call.arguments[1] & kClearsData) != 0) size = call.arguments[3];
    if ((call.arguments[1] & kShiftsData) != 0) size = kToTheEnd;
  }
  // What lies beyond the old end has been recorded with the new size.
  if (offset < old_size) {
    MappedFiles::RecordContents(file, offset, std::min(size, old_size - offset), event);
  }
}

void CopyMark(OutputDescriptors& outputs, std::optional<int> from, int64_t to) {
  const auto source = from ? outputs.find(*from) : outputs.end();
  if (source == outputs.end()) {
    outputs.erase(static_cast<int>(to));
  } else {
    outputs[static_cast<int>(to)] = source->second;
  }
}

// Nothing for /dev/null, which is not stdout just because stdout is /dev/null.
std::optional<FileKey> StreamFileAt(const Task& task, int descriptor) {
  constexpr dev_t kNullDevice = 0x103;
  struct stat status {};
  if (stat(DescriptorPath(task.id(), descriptor).c_str(), &status) != 0 ||
      (S_ISCHR(status.st_mode) && status.st_rdev == kNullDevice)) {
    return std::nullopt;
  }
  return FileKey::Of(status);
}

// All that is known of a descriptor from another process is its file.
void MarkReceived(const RecordSession& session, Task& task, int descriptor) {
  const auto key = StreamFileAt(task, descriptor);
  const auto& files = session.state<StreamFiles>();
  const auto found = key ? files.find(*key) : files.end();
  if (found != files.end()) (*task.outputs)[descriptor] = found->second;
}

void MarkReceivedInMessage(const RecordSession& session, Task& task, Address header) {
  constexpr size_t kLongestControl = 64 << 10;
  auto message = task.memory().Load<msghdr>(header);
  Bytes control = task.memory().Read({Address(reinterpret_cast<uint64_t>(message.msg_control)),
                                      std::min(message.msg_controllen, kLongestControl)});
  message.msg_control = control.data();
  message.msg_controllen = control.size();
  for (cmsghdr* part = CMSG_FIRSTHDR(&message); part != nullptr;
       part = CMSG_NXTHDR(&message, part)) {
    if (part->cmsg_level != SOL_SOCKET || part->cmsg_type != SCM_RIGHTS) continue;
    const size_t start = reinterpret_cast<uint8_t*>(part) - control.data();
    const size_t end = start + std::min(part->cmsg_len, control.size() - start);
    for (size_t at = start + CMSG_LEN(0); at + sizeof(int) <= end; at += sizeof(int)) {
      int descriptor = 0;
      std::memcpy(&descriptor, &control[at], sizeof descriptor);
      MarkReceived(session, task, descriptor);
    }
  }
}

void TrackOutputs(const RecordSession& session, Task& task, const Call& call, int64_t result) {
  const auto first = static_cast<int>(call.arguments[0]);
  // Linux releases the descriptor even when it reports an error.
  if (call.number == SYS_close) {
    task.outputs->erase(first);
    if (task.process->status_descriptor == first) task.process->status_descriptor.reset();
  }
  if (syscalls::IsError(result)) return;
  switch (call.number) {
    case SYS_dup:
    case SYS_dup2:
    case SYS_dup3:
    case SYS_fcntl:
      return CopyMark(*task.outputs, first, result);
    case SYS_recvmsg:
      return MarkReceivedInMessage(session, task, Address(call.arguments[1]));
    case SYS_pidfd_getfd:
      return MarkReceived(session, task, static_cast<int>(result));
    case SYS_unshare:
      if ((call.arguments[0] & CLONE_FILES) != 0) DropClosedOutputs(task);
      return;
    case SYS_close_range:
      if ((call.arguments[2] & CLOSE_RANGE_UNSHARE) != 0) return DropClosedOutputs(task);
      if ((call.arguments[2] & CLOSE_RANGE_CLOEXEC) != 0) return;
      std::erase_if(*task.outputs, [&](const auto& output) {
        const auto number = static_cast<uint32_t>(output.first);
        return number >= static_cast<uint32_t>(first) &&
               number <= static_cast<uint32_t>(call.arguments[1]);
      });
      return;
    default:
      break;
  }
  const auto opening = AsPathCall(task, call);
  if (!opening || call.number == SYS_truncate) return;
  const std::string path = task.memory().ReadString(opening->path);
  if (opening->CanWrite()) CopyMark(*task.outputs, DescriptorNamedBy(path), result);
  if (path.starts_with("/proc/") && path.ends_with("/status"))
    task.process->status_descriptor = result;
  constexpr std::string_view kThreads = "/proc/self/task/";
  if (path.starts_with(kThreads) && path.ends_with("/comm") && opening->CanWrite()) {
    task.process->status_descriptor = result;
    task.state<Renaming>().target = ThreadId{atoi(&path[kThreads.size()])};
  }
}

}  // namespace

std::string PathForRecorder(const Task& task, int folder, const std::string& path) {
  if (const auto descriptor = DescriptorNamedBy(path))
    return DescriptorPath(task.id(), *descriptor);
  if (path.starts_with('/')) return ProcPath(task.id(), "root" + path);
  if (folder == AT_FDCWD) return ProcPath(task.id(), "cwd/" + path);
  return DescriptorPath(task.id(), folder) + (path.empty() ? "" : "/" + path);
}

void EnterDescriptorCall(RecordSession& session, Task& task, Call& call) {
  if (const auto opening = session.shared_core.deadline() ? AsPathCall(task, call) : std::nullopt) {
    if (task.memory().ReadString(opening->path).starts_with("/proc")) session.shared_core.Release();
  }
  if (call.behavior->sends.destination != Arg::kNone) {
    const auto output = task.outputs->find(DescriptorAt(call, TransferEnd::kDestination));
    if (output != task.outputs->end()) {
      call.stream = output->second;
    } else {
      EnterRemoteWrite(session, task, call);
    }
  }
  if (const auto file = FileChangedBy(session, task, call)) {
    // The change shows in memory at once, so nothing that maps the file may run meanwhile.
    JoinMappers(session, task, *file);
    call.blocks = false;
  }
}

void LeaveDescriptorCall(RecordSession& session, Task& task, const Call& call, int64_t result,
                         EventBuilder& event) {
  TrackOutputs(session, task, call, result);
  if (auto& renamed = task.state<Renaming>().target; renamed && call.number == SYS_close)
    RecordThreadName(*std::exchange(renamed, std::nullopt), event);
  if (syscalls::IsError(result)) return;
  if (call.stream) RecordOutput(task, call, result, event);
  LeaveRemoteWrite(session, task, call, result, event);
  if (const auto file = FileChangedBy(session, task, call)) {
    RecordFileChange(task, call, result, *file, event);
  }
}

void AdoptStandardStreams(RecordSession& session, Task& task) {
  *task.outputs = {{STDOUT_FILENO, Stream::kStdout}, {STDERR_FILENO, Stream::kStderr}};
  for (const auto& [descriptor, stream] : *task.outputs) {
    if (const auto key = StreamFileAt(task, descriptor))
      session.state<StreamFiles>().emplace(*key, stream);
  }
}

void DropClosedOutputs(Task& task) {
  task.outputs = std::make_shared<OutputDescriptors>(*task.outputs);
  std::erase_if(*task.outputs, [&](const auto& output) {
    struct stat link {};
    return lstat(DescriptorPath(task.id(), output.first).c_str(), &link) != 0;
  });
}

void RecordThreadName(ThreadId thread, EventBuilder& event) {
  const std::string line = ReadSmallFile(ProcPath(thread, "comm")).value_or("");
  if (!line.empty()) event.Add(effect::NameThread{thread, line.substr(0, line.size() - 1)});
}

}  // namespace flakerec
