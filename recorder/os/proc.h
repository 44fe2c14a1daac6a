#pragma once

#include <sys/stat.h>

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "recorder/os/clock.h"
#include "recorder/os/descriptor.h"
#include "traces_schema/address.h"
#include "traces_schema/ids.h"

// What /proc says about a thread.
namespace flakerec {

std::string ProcPath(ThreadId thread, const std::string& entry);
std::string DescriptorPath(ThreadId thread, int descriptor);

std::vector<ThreadId> ListProcesses();

struct KernelMapping {
  AddressRange range;
  uint32_t protection = 0;
  bool shared = false;
  uint64_t file_offset = 0;
  uint64_t inode = 0;
  std::string name;
};

// In address order. Empty once the process is gone.
std::vector<KernelMapping> ReadMappings(ThreadId thread);

struct ForkAdvice {
  AddressRange range;
  uint64_t advice = 0;  // MADV_DONTFORK or MADV_WIPEONFORK.
};
std::vector<ForkAdvice> ReadForkAdvice(ThreadId thread);

// Including what it shares with others.
uint64_t ResidentBytes(ThreadId thread);

// 'R', 'S', 't', 'Z' and so on; 'X' once the thread is gone.
char SchedulerState(ThreadId thread);

// The same for a thread that is asked about often, at a third of the cost.
class SchedulerStateReader {
 public:
  char Read(ThreadId thread);
  // A thread shows as 'S' from before its last look at what it waits for, which may be there. This
  // waits for that look, and says whether it has found nothing. It needs the right to trace it.
  bool HasFallenAsleep(ThreadId thread);

 private:
  void Follow(ThreadId thread);

  ThreadId thread_{};
  Descriptor stat_;
  Descriptor syscall_;
};
// How often it has been given a core; zero if the kernel does not count.
uint64_t TimesScheduled(ThreadId thread);

Nanoseconds CpuTimeOf(ThreadId process);

std::vector<std::string> ReadCommandLine(ThreadId process);

// Zero once the process is gone.
ThreadId ParentOf(ThreadId process);
// In clock ticks since boot, or zero. It tells a process from a later one with the same id.
uint64_t StartTime(ThreadId process);

// False once an exiting thread has let go of it.
bool HasMemory(ThreadId thread);

bool IsFirstInPidNamespace(ThreadId process);

Address InitialProgramBreak(ThreadId thread);

// A number from /proc/ID/status, or zero.
uint64_t ReadStatusField(ThreadId thread, const std::string& name, int base);

std::optional<struct stat> StatDescriptor(ThreadId thread, int descriptor);

// Zero if it is no socket.
ino_t SocketInode(ThreadId thread, int descriptor);
// Such as "TCP", "TCPv6" or "UNIX-STREAM". Empty if it is no socket.
std::string SocketProtocol(ThreadId thread, int descriptor);

struct DescriptorState {
  uint64_t position = 0;
  uint32_t flags = 0;
  bool locks_whole_file = false;  // For writing.
};
std::optional<DescriptorState> ReadDescriptorState(ThreadId thread, int descriptor);

struct TimerState {
  clockid_t clock = 0;
  timespec interval{};
};
// Nothing unless it is a timerfd.
std::optional<TimerState> ReadTimerState(ThreadId thread, int descriptor);

// Not valid before Linux 5.6, nor in many containers.
Descriptor CopyDescriptorOf(ThreadId thread, int descriptor);

// Empty if `path` is no link.
std::string ReadLink(const std::string& path);

}  // namespace flakerec
