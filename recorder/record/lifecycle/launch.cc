#include "recorder/record/lifecycle/launch.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <string>
#include <utility>

#include "preload/image.h"
#include "recorder/os/seccomp_filter.h"
#include "recorder/os/syscall_dispatch.h"
#include "recorder/syscalls/describe.h"

namespace flakerec {
namespace {

[[noreturn]] void Unavailable(const std::string& what, int error) {
  throw RecordingUnavailable(what + " (" + std::strerror(error) + ")");
}

// A call that the filter traps is made again from here, even before the first exec.
bool MapInjectionInstruction() {
  void* wanted = reinterpret_cast<void*>(preload::kCodeAddress);
  if (mmap(wanted, kPageSize, PROT_READ | PROT_WRITE,
           MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0) != wanted) {
    return false;
  }
  std::memcpy(wanted, preload::kImage, preload::kUntracedSize);
  return mprotect(wanted, kPageSize, PROT_READ | PROT_EXEC) == 0;
}

// Exits with an errno value if the process cannot be recorded.
void InstallFilter() {
  const bool in_container = HasSeccompFilter();
  SeccompFilter filter({kBufferCodeRange.start, preload::kUntracedSize}, in_container,
                       syscalls::EssentialCalls());
  if (in_container && !MapInjectionInstruction()) _exit(errno);
  if (const int error = filter.Install(); error != 0) _exit(error);
}

[[noreturn]] void RunChild(const RecordSession& session, Descriptor gate,
                           const std::function<void()>& exec_test) {
  char go = 0;
  if (TEMP_FAILURE_RETRY(read(gate.get(), &go, 1)) != 1) _exit(ECANCELED);
  if (!session.uses_dispatch) InstallFilter();
  gate = Descriptor();  // The first filtered call, by which the parent knows that all is well.
  exec_test();
  _exit(EXIT_FAILURE);
}

void AwaitFilter(RecordSession& session, ThreadId child) {
  while (true) {
    const Stop stop = session.stops.WaitFor(child).value();
    if (stop.kind() == Stop::Kind::kSeccomp ||
        (stop.kind() == Stop::Kind::kDead && !WIFEXITED(stop.status))) {
      return session.stops.PutBack(stop);
    }
    if (stop.kind() == Stop::Kind::kDead)
      Unavailable("seccomp is not allowed", WEXITSTATUS(stop.status));
    ptrace(PTRACE_CONT, Raw(child), 0, stop.kind() == Stop::Kind::kSignal ? stop.signal() : 0);
  }
}

}  // namespace

ThreadId Launch(RecordSession& session, const std::function<void()>& exec_test) {
  session.uses_dispatch = HasSyscallDispatch();
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) Unavailable("cannot make a pipe", errno);
  Descriptor gate(ends[0]);
  Descriptor opener(ends[1]);
  const pid_t child = fork();
  if (child < 0) Unavailable("cannot start a process", errno);
  if (child == 0) {
    opener = Descriptor();
    RunChild(session, std::move(gate), exec_test);
  }

  if (ptrace(PTRACE_SEIZE, child, 0, kPtraceOptions) != 0 || write(opener.get(), "", 1) != 1) {
    const int error = errno;
    kill(child, SIGKILL);
    waitpid(child, nullptr, __WALL);
    Unavailable("ptrace is not allowed, or a tracer is attached already", error);
  }
  const ThreadId id{child};
  if (!session.uses_dispatch) AwaitFilter(session, id);

  Task& task = session.Add(id);
  task.process = std::make_shared<Process>();
  task.process->id = id;
  task.process->has_recorders_filter = !session.uses_dispatch;
  task.outputs = std::make_shared<OutputDescriptors>();
  session.turns.Join(task, nullptr);
  session.process_count = 1;
  return id;
}

}  // namespace flakerec
