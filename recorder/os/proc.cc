#include "recorder/os/proc.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <climits>
#include <string_view>
#include <utility>

#include "recorder/os/descriptor.h"
#include "recorder/os/folders.h"
#include "recorder/os/numbers.h"

namespace flakerec {
namespace {

std::string_view TakeUntil(std::string_view& text, char separator) {
  const size_t end = text.find(separator);
  const std::string_view taken = text.substr(0, end);
  text.remove_prefix(end == std::string_view::npos ? text.size() : end + 1);
  return taken;
}

uint64_t ToNumber(std::string_view text, int base) {
  uint64_t value = 0;
  std::from_chars(text.data(), text.data() + text.size(), value, base);
  return value;
}

KernelMapping ParseMapping(std::string_view line) {
  KernelMapping mapping;
  const Address start(ToNumber(TakeUntil(line, '-'), 16));
  mapping.range = AddressRange::Between(start, Address(ToNumber(TakeUntil(line, ' '), 16)));
  for (const char permission : TakeUntil(line, ' ')) {
    if (permission == 'r') mapping.protection |= PROT_READ;
    if (permission == 'w') mapping.protection |= PROT_WRITE;
    if (permission == 'x') mapping.protection |= PROT_EXEC;
    if (permission == 's') mapping.shared = true;
  }
  mapping.file_offset = ToNumber(TakeUntil(line, ' '), 16);
  TakeUntil(line, ' ');
  mapping.inode = ToNumber(TakeUntil(line, ' '), 10);
  const size_t name = line.find_first_not_of(' ');
  if (name != std::string_view::npos) mapping.name = line.substr(name);
  return mapping;
}

// The file one level up sums over all threads.
std::string StatPath(ThreadId thread) {
  return ProcPath(thread, "task/" + std::to_string(Raw(thread)) + "/stat");
}

// Numbered as in proc(5). The thread's name comes second and may hold anything, so count from it.
std::string_view FieldOfStat(std::string_view stat, int field) {
  const size_t name_end = stat.rfind(") ");
  if (name_end == std::string::npos) return "";
  stat.remove_prefix(name_end + 2);
  for (int skipped = 3; skipped < field; ++skipped) TakeUntil(stat, ' ');
  return TakeUntil(stat, ' ');
}

std::string StatField(ThreadId thread, int field) {
  return std::string(FieldOfStat(ReadSmallFile(StatPath(thread)).value_or(""), field));
}

}  // namespace

std::string ProcPath(ThreadId thread, const std::string& entry) {
  return "/proc/" + std::to_string(Raw(thread)) + "/" + entry;
}

std::string DescriptorPath(ThreadId thread, int descriptor) {
  return ProcPath(thread, "fd/" + std::to_string(descriptor));
}

std::vector<ThreadId> ListProcesses() {
  std::vector<ThreadId> processes;
  for (const std::string& name : ListFolder("/proc")) {
    if (const auto number = ParseNumber(name)) processes.push_back(static_cast<ThreadId>(*number));
  }
  return processes;
}

std::vector<KernelMapping> ReadMappings(ThreadId thread) {
  const std::string text = ReadSmallFile(ProcPath(thread, "maps")).value_or("");
  std::vector<KernelMapping> mappings;
  for (std::string_view rest = text; !rest.empty();) {
    mappings.push_back(ParseMapping(TakeUntil(rest, '\n')));
  }
  return mappings;
}

std::vector<ForkAdvice> ReadForkAdvice(ThreadId thread) {
  const std::string text = ReadSmallFile(ProcPath(thread, "smaps")).value_or("");
  std::vector<ForkAdvice> advices;
  AddressRange range;
  for (std::string_view rest = text; !rest.empty();) {
    std::string_view line = TakeUntil(rest, '\n');
    if (line.starts_with("VmFlags:")) {
      if (line.find(" dc") != std::string_view::npos) advices.push_back({range, MADV_DONTFORK});
      if (line.find(" wf") != std::string_view::npos) advices.push_back({range, MADV_WIPEONFORK});
    } else if (const auto start = ParseNumber(TakeUntil(line, '-'), 16)) {
      range = AddressRange::Between(Address(*start), Address(ToNumber(TakeUntil(line, ' '), 16)));
    }
  }
  return advices;
}

uint64_t ResidentBytes(ThreadId thread) { return ReadStatusField(thread, "VmRSS", 10) << 10; }

char SchedulerState(ThreadId thread) {
  const std::string state = StatField(thread, 3);
  return state.empty() ? 'X' : state[0];
}

void SchedulerStateReader::Follow(ThreadId thread) {
  if (std::exchange(thread_, thread) == thread) return;
  stat_ = Descriptor::TryOpen(StatPath(thread), O_RDONLY);
  syscall_ = Descriptor();
}

bool SchedulerStateReader::HasFallenAsleep(ThreadId thread) {
  Follow(thread);
  if (!syscall_.valid()) syscall_ = Descriptor::TryOpen(ProcPath(thread, "syscall"), O_RDONLY);
  char first = 0;  // Of "running", or of the call's number.
  return pread(syscall_.get(), &first, 1, 0) != 1 || first != 'r';
}

char SchedulerStateReader::Read(ThreadId thread) {
  Follow(thread);
  std::array<char, 128> head;  // An id, a name of at most 64 bytes, and the state.
  const ssize_t size = pread(stat_.get(), head.data(), head.size(), 0);
  const std::string_view state = FieldOfStat({head.data(), head.data() + std::max(size, 0L)}, 3);
  return state.empty() ? SchedulerState(thread) : state.front();
}

// clock_getcpuclockid makes the same id, and a syscall to check it.
Nanoseconds CpuTimeOf(ThreadId process) {
  constexpr int kScheduledTime = 2;
  return Now(~Raw(process) * 8 + kScheduledTime);
}

std::vector<std::string> ReadCommandLine(ThreadId process) {
  const std::string text = ReadSmallFile(ProcPath(process, "cmdline")).value_or("");
  std::vector<std::string> words;
  for (std::string_view rest = text; !rest.empty();) words.emplace_back(TakeUntil(rest, '\0'));
  return words;
}

ThreadId ParentOf(ThreadId process) {
  return static_cast<ThreadId>(ToNumber(StatField(process, 4), 10));
}

uint64_t StartTime(ThreadId process) { return ToNumber(StatField(process, 22), 10); }

uint64_t TimesScheduled(ThreadId thread) {
  const std::string numbers = ReadSmallFile(ProcPath(thread, "schedstat")).value_or("");
  return ToNumber(std::string_view{numbers}.substr(numbers.rfind(' ') + 1), 10);
}

bool HasMemory(ThreadId thread) { return ToNumber(StatField(thread, 23), 10) != 0; }

bool IsFirstInPidNamespace(ThreadId process) {
  // Its id in each namespace, the innermost last.
  const std::string status = ReadSmallFile(ProcPath(process, "status")).value_or("");
  std::string_view rest = status;
  rest.remove_prefix(std::min(rest.find("NSpid:"), rest.size()));
  return TakeUntil(rest, '\n').ends_with("\t1");
}

Address InitialProgramBreak(ThreadId thread) {
  return Address(ToNumber(StatField(thread, 47), 10));
}

uint64_t ReadStatusField(ThreadId thread, const std::string& name, int base) {
  const std::string status = ReadSmallFile(ProcPath(thread, "status")).value_or("");
  const std::string label = "\n" + name + ":\t";
  const size_t start = status.find(label);
  if (start == std::string::npos) return 0;
  const size_t digits =
      std::min(status.find_first_not_of(' ', start + label.size()), status.size());
  return ToNumber(std::string_view{status}.substr(digits), base);
}

std::optional<struct stat> StatDescriptor(ThreadId thread, int descriptor) {
  struct stat status {};
  if (stat(DescriptorPath(thread, descriptor).c_str(), &status) != 0) return std::nullopt;
  return status;
}

ino_t SocketInode(ThreadId thread, int descriptor) {
  const auto status = StatDescriptor(thread, descriptor);
  return status && S_ISSOCK(status->st_mode) ? status->st_ino : 0;
}

std::string SocketProtocol(ThreadId thread, int descriptor) {
  std::array<char, 32> name{};
  getxattr(DescriptorPath(thread, descriptor).c_str(), "system.sockprotoname", name.data(),
           name.size() - 1);
  return name.data();
}

std::optional<DescriptorState> ReadDescriptorState(ThreadId thread, int descriptor) {
  const auto text = ReadSmallFile(ProcPath(thread, "fdinfo/" + std::to_string(descriptor)));
  if (!text) return std::nullopt;
  std::string_view rest = *text;
  DescriptorState state;
  TakeUntil(rest, '\t');
  state.position = ToNumber(TakeUntil(rest, '\n'), 10);
  TakeUntil(rest, '\t');
  state.flags = ToNumber(TakeUntil(rest, '\n'), 8);
  // "lock: 1: POSIX  ADVISORY  WRITE 812 fe:00:1234 0 EOF"
  rest.remove_prefix(std::min(rest.find(" WRITE "), rest.size()));
  state.locks_whole_file = TakeUntil(rest, '\n').ends_with(" 0 EOF");
  return state;
}

std::optional<TimerState> ReadTimerState(ThreadId thread, int descriptor) {
  const std::string text =
      ReadSmallFile(ProcPath(thread, "fdinfo/" + std::to_string(descriptor))).value_or("");
  std::string_view rest = text;
  const auto number_after = [&](std::string_view label) {
    const size_t start = rest.find(label);
    rest.remove_prefix(start == std::string_view::npos ? rest.size() : start + label.size());
    return static_cast<int64_t>(ToNumber(rest, 10));
  };
  const TimerState state{static_cast<clockid_t>(number_after("\nclockid: ")),
                         {number_after("\nit_interval: ("), number_after(", ")}};
  return rest.empty() ? std::nullopt : std::optional(state);
}

Descriptor CopyDescriptorOf(ThreadId thread, int descriptor) {
  // These are newer than the oldest headers that we build with.
  constexpr int kPidfdOpen = 434;
  constexpr int kPidfdGetfd = 438;
  constexpr int kOfThread = O_EXCL;  // Since Linux 6.9.
  Descriptor owner(static_cast<int>(syscall(kPidfdOpen, Raw(thread), kOfThread)));
  if (!owner.valid())
    owner =
        Descriptor(static_cast<int>(syscall(kPidfdOpen, ReadStatusField(thread, "Tgid", 10), 0)));
  return Descriptor(static_cast<int>(syscall(kPidfdGetfd, owner.get(), descriptor, 0)));
}

std::string ReadLink(const std::string& path) {
  std::array<char, PATH_MAX> target;
  const ssize_t size = readlink(path.c_str(), target.data(), target.size());
  return size < 0 ? "" : std::string(target.data(), size);
}

}  // namespace flakerec
