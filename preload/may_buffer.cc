#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <ctime>

#include "preload/call.h"
#include "recorder/syscalls/kernel_types.h"

// The buffer keeps no facts about descriptors between calls. It asks the kernel each time, which
// costs less than a microsecond and cannot go stale.
namespace flakerec::preload {
namespace {

using syscalls::Arg;
using syscalls::Behavior;
using syscalls::Buffered;

// A signal can cut a device's reads short at each page.
constexpr uint64_t kWholeReadSize = 4096;
// What any writable pipe, socket or terminal takes without waiting.
constexpr uint64_t kWholeWriteSize = 1024;
constexpr uint64_t kWholePipeWriteSize = 4096;
constexpr uint64_t kWholeRandomSize = 256;
constexpr dev_t kNullDevice = 0x103;

template <class Type>
uint64_t Pointer(Type* pointer) {
  return reinterpret_cast<uint64_t>(pointer);
}

struct FileFacts {
  mode_t mode = 0;  // Zero for a bad descriptor.
  uint64_t inode = 0;
  dev_t device = 0;
  uint64_t size = 0;
  int64_t changed_at = 0;
  bool may_be_memory = false;
};

// Like /proc/ID/mem. Few file systems other than /proc have such small blocks.
bool MayBeMemory(const struct stat& status) {
  return status.st_size == 0 && status.st_blksize == 1024;
}

FileFacts Examine(uint64_t descriptor) {
  struct stat status;
  if (Probe(SYS_fstat, {descriptor, Pointer(&status)}) != 0) return {};
  return {status.st_mode,
          status.st_ino,
          status.st_rdev,
          static_cast<uint64_t>(status.st_size),
          status.st_ctim.tv_sec * 1'000'000'000 + status.st_ctim.tv_nsec,
          MayBeMemory(status)};
}

bool IsNonBlocking(uint64_t descriptor, uint64_t message_flags) {
  if ((message_flags & MSG_DONTWAIT) != 0) return true;
  const int64_t flags = Probe(SYS_fcntl, {descriptor, F_GETFL});
  return flags > 0 && (flags & O_NONBLOCK) != 0;
}

bool MayBeMapped(const FileFacts& file) {
  return S_ISREG(file.mode) && TheControl().mapped_inodes.MayHold(file.inode);
}

bool IsTraced(uint64_t descriptor) {
  return static_cast<int32_t>(descriptor) == TheControl().settings.traced_descriptor;
}

bool MayBlockUnnoticed() {
  const RseqWatch& rseq = *At<RseqWatch>(kRseqWatchAddress);
  return TheControl().settings.alone &&
         (rseq.area == 0 || *At<uint64_t>(rseq.area) == rseq.first_word);
}

bool MayRead(uint64_t descriptor, uint64_t message_flags, uint64_t size) {
  if ((message_flags & MSG_WAITALL) != 0 || IsTraced(descriptor) ||
      MarkOf(descriptor) == OutputMark::kMarks) {
    return false;
  }
  if (size > kWholeReadSize) {
    const FileFacts file = Examine(descriptor);
    if (S_ISREG(file.mode)) {
      return size < kSmallestClone || file.size < kSmallestClone ||
             file.changed_at >= TheControl().settings.clones_before;
    }
    if (S_ISCHR(file.mode)) return false;
  }
  return MayBlockUnnoticed() || IsReady(descriptor, POLLIN) ||
         IsNonBlocking(descriptor, message_flags);
}

bool MayWrite(const Call& call, const Behavior& behavior, uint64_t message_flags, uint64_t size) {
  const Control& control = TheControl();
  const uint64_t descriptor = Value(call.arguments, behavior.sends.destination);
  const OutputMark mark = MarkOf(descriptor);
  if (mark == OutputMark::kMarks) return call.number == SYS_write && size <= plugin::kMaxMarkBytes;
  if (mark == OutputMark::kAskRecorder) return false;
  if (mark != OutputMark::kNone && !control.settings.only_process) return false;

  if (behavior.sends.source != Arg::kNone) {
    // A copy between files stops early for any signal, even an ignored SIGCHLD or our interrupt.
    if (mark != OutputMark::kNone || !control.settings.alone || !control.settings.only_process) {
      return false;
    }
    return !MayBeMapped(Examine(descriptor));
  }

  const FileFacts file = Examine(descriptor);
  if (S_ISREG(file.mode)) return !MayBeMapped(file) && !file.may_be_memory;
  if (S_ISCHR(file.mode) && file.device == kNullDevice) return true;
  if ((S_ISFIFO(file.mode) || S_ISSOCK(file.mode)) && (message_flags & MSG_NOSIGNAL) == 0 &&
      !MayRaiseSigpipe()) {
    return false;
  }
  const bool is_small = size <= (S_ISFIFO(file.mode) ? kWholePipeWriteSize : kWholeWriteSize);
  return (is_small && IsReady(descriptor, POLLOUT)) || IsNonBlocking(descriptor, message_flags);
}

// posix_spawn asks for every signal's handler, and sets each to the default that it mostly has.
bool KeepsHandler(const Arguments& arguments) {
  if (arguments[1] == 0) return true;
  kernel::SignalAction present;
  return At<kernel::SignalAction>(arguments[1])->handler == 0 &&
         Probe(SYS_rt_sigaction, {arguments[0], 0, Pointer(&present), arguments[3]}) == 0 &&
         present.handler == 0;
}

bool StartsWith(const char* text, const char* prefix) {
  while (*prefix != 0 && *text == *prefix) {
    ++text;
    ++prefix;
  }
  return *prefix == 0;
}

bool MayOpen(const Call& call, uint64_t flags) {
  const bool has_folder = call.number == SYS_openat;
  const uint64_t folder = has_folder ? call.arguments[0] : AT_FDCWD;
  const uint64_t path = call.arguments[has_folder ? 1 : 0];
  const char* name = At<const char>(path);
  // These may show what the recorder must first put right, or be other names for stdout.
  if (StartsWith(name, "/proc") || StartsWith(name, "/dev/std") || StartsWith(name, "/dev/fd/") ||
      (TheOverrides().is_active &&
       (StartsWith(name, "/sys/devices/system/cpu/") || StartsWith(name, "/dev/urandom") ||
        StartsWith(name, "/dev/random")))) {
    return false;
  }
  struct stat status;
  return (flags & O_TRUNC) == 0 ||
         Probe(SYS_newfstatat, {folder, path, Pointer(&status), 0}) != 0 ||
         !MayBeMapped({status.st_mode, status.st_ino, status.st_rdev});
}

bool DependsOnCaller(const Call& call, const Behavior& behavior) {
  // The clocks of other threads and processes have negative ids.
  const auto clock = static_cast<int>(call.arguments[0]);
  return behavior.Has(syscalls::Trait::kPerThread) ||
         (call.number == SYS_clock_gettime && (clock == CLOCK_THREAD_CPUTIME_ID || clock < 0));
}

}  // namespace

bool IsReady(uint64_t descriptor, int16_t events) {
  pollfd request{static_cast<int>(descriptor), events, 0};
  return Probe(SYS_poll, {Pointer(&request), 1, 0}) == 1;
}

bool MayBuffer(const Call& call, const Behavior& behavior, uint64_t size) {
  const Control& control = TheControl();
  const bool has_modifier = behavior.modifier.argument != Arg::kNone;
  const uint64_t modifier = has_modifier ? Value(call.arguments, behavior.modifier.argument) : 0;
  const uint64_t descriptor = call.arguments[0];
  if (DependsOnCaller(call, behavior) && IsOnLentThread()) return false;
  switch (behavior.buffered) {
    case Buffered::kNever:
    case Buffered::kDeferred:
      return false;
    case Buffered::kAlways:
    case Buffered::kTrackingMask:
      return true;
    case Buffered::kWhenAlone:
      return control.settings.alone || control.settings.may_switch ||
             (!behavior.Has(syscalls::Trait::kMayBlock) && !control.settings.has_outside_rival);
    case Buffered::kWhenChanged:
      return *At<volatile uint32_t>(call.arguments[0]) != static_cast<uint32_t>(call.arguments[2]);
    case Buffered::kWhenReadable:
      // A descriptor that arrives in a message may be stdout.
      if (call.number == SYS_recvmsg && At<msghdr>(call.arguments[1])->msg_controllen != 0)
        return false;
      return MayRead(descriptor, modifier, size);
    case Buffered::kWhenWritable:
      return MayWrite(call, behavior, modifier, size);
    case Buffered::kWhenReady:
      // A signal that only the call's own mask lets in must interrupt a traced call.
      return call.number != SYS_epoll_pwait || call.arguments[4] == 0;
    case Buffered::kUnlessMapped:
      return !MayBeMapped(Examine(descriptor));
    case Buffered::kUnlessOutput:
      return MarkOf(descriptor) == OutputMark::kNone && !IsTraced(descriptor) &&
             (!has_modifier || MarkOf(modifier) == OutputMark::kNone);
    case Buffered::kUnlessRewriting:
      return MayOpen(call, modifier);
    case Buffered::kKeepingHandler:
      return KeepsHandler(call.arguments);
    case Buffered::kUnlessHandingOver:
      return !control.settings.traces_wakes;
    case Buffered::kWhenSmall:
      return size <= kWholeRandomSize;
  }
  return false;
}

}  // namespace flakerec::preload
