#include "recorder/replay/sandbox.h"

#include <fcntl.h>
#include <linux/seccomp.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/resource.h>
#include <sys/rseq.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstddef>
#include <cstring>
#include <stdexcept>
#include <vector>

#include "recorder/os/folders.h"
#include "recorder/os/numbers.h"
#include "recorder/os/proc.h"
#include "recorder/replay/allowlist.h"
#include "recorder/replay/injection.h"
#include "recorder/x86/extended_state.h"
#include "recorder/x86/machine.h"
#include "traces_schema/trace_source.h"

namespace flakerec {
namespace {

constexpr size_t kDescriptorArgument = 4;  // Of mmap.

template <class Type>
Type* AsPointer(Address address) {
  return reinterpret_cast<Type*>(address.value());
}

void RequireSuccess(int64_t result, const char* action) {
  errno = static_cast<int>(-result);
  if (result < 0) ThrowSystemError(action);
}

// An empty datagram with room for one descriptor.
struct DescriptorMessage {
  msghdr header{};
  alignas(cmsghdr) std::array<uint8_t, CMSG_SPACE(sizeof(int))> control{};
};

void SendDescriptor(const Descriptor& socket, int descriptor) {
  DescriptorMessage message;
  message.header.msg_control = message.control.data();
  message.header.msg_controllen = message.control.size();
  cmsghdr* rights = CMSG_FIRSTHDR(&message.header);
  rights->cmsg_len = CMSG_LEN(sizeof descriptor);
  rights->cmsg_level = SOL_SOCKET;
  rights->cmsg_type = SCM_RIGHTS;
  std::memcpy(CMSG_DATA(rights), &descriptor, sizeof descriptor);
  if (sendmsg(socket.get(), &message.header, 0) != 0)
    ThrowSystemError("cannot send a file to a replayed process");
}

// The kernel would write to our own C library's rseq area, which is about to be unmapped.
void UnregisterRseq() {
  constexpr uint32_t kRegisteredSize = 32;
  char* area = static_cast<char*>(__builtin_thread_pointer()) + __rseq_offset;
  for (const uint32_t size : {kRegisteredSize, __rseq_size}) {
    if (syscall(SYS_rseq, area, size, RSEQ_FLAG_UNREGISTER, RSEQ_SIG) == 0) return;
  }
}

// By name, since older kernels and container profiles lack close_range.
bool KeepOnlySocket(int socket) {
  const std::vector<std::string> names = ListFolder("/proc/self/fd");
  if (names.empty() || dup2(socket, kSocketDescriptor) < 0) return false;
  for (const std::string& name : names) {
    const auto number = static_cast<int>(ParseNumber(name).value_or(kSocketDescriptor));
    if (number != kSocketDescriptor) close(number);
  }
  const rlimit few{kMappedDescriptor + 1, kMappedDescriptor + 1};
  return setrlimit(RLIMIT_NOFILE, &few) == 0;
}

bool MapPage(AddressRange page, int protection) {
  return mmap(AsPointer<void>(page.start), page.size, protection,
              MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) != MAP_FAILED;
}

[[noreturn]] void PrepareAncestor(int socket) {
  // Out of the terminal's reach, and gone when the replayer is.
  setpgid(0, 0);
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  const rlimit no_core{0, 0};
  setrlimit(RLIMIT_CORE, &no_core);
  // If the machine does run out of memory, the kernel kills a replayed process first.
  constexpr std::array<uint8_t, 4> kHighestScore = {'1', '0', '0', '0'};
  static_cast<void>(!write(Descriptor::TryOpen("/proc/self/oom_score_adj", O_WRONLY).get(),
                           kHighestScore.data(), kHighestScore.size()));
  UnregisterRseq();
  if (!KeepOnlySocket(socket) || !MapPage(kInjectedData, PROT_READ | PROT_WRITE) ||
      !MapPage(kInjectedCode, PROT_READ | PROT_EXEC) || prctl(PR_SET_TSC, PR_TSC_SIGSEGV) != 0 ||
      prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0) {
    _exit(errno);
  }
  syscall(SYS_kill, syscall(SYS_getpid), SIGSTOP);
  _exit(ECANCELED);
}

void InstallAllowlist(SandboxedProcess& process) {
  const std::vector<sock_filter> rules = ReplayAllowlist();
  const Address rules_address = kInjectedData.start + sizeof(sock_fprog);
  process.memory().Store(kInjectedData.start, sock_fprog{static_cast<uint16_t>(rules.size()),
                                                         AsPointer<sock_filter>(rules_address)});
  process.memory().Write(rules_address, {reinterpret_cast<const uint8_t*>(rules.data()),
                                         rules.size() * sizeof(sock_filter)});
  // Without SPEC_ALLOW, older kernels slow a filtered process down to guard it against itself.
  RequireSuccess(process.Call(SYS_seccomp, {SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_SPEC_ALLOW,
                                            kInjectedData.start.value()}),
                 "replay needs seccomp, which is not allowed here");
}

}  // namespace

SandboxedProcess::SandboxedProcess(Sandbox& sandbox, ThreadId id)
    : sandbox_(sandbox), tracee_(id, sandbox.stops_) {
  ++sandbox_.process_count_;
}

SandboxedProcess::~SandboxedProcess() {
  --sandbox_.process_count_;
  kill(Raw(tracee_.id()), SIGKILL);
  try {
    while (sandbox_.stops_.WaitFor(tracee_.id()).value().kind() != Stop::Kind::kDead) {
    }
  } catch (const std::exception&) {
    // It has been reaped already.
  }
}

std::unique_ptr<SandboxedProcess> SandboxedProcess::Adopt(Sandbox& sandbox, ThreadId id) {
  std::unique_ptr<SandboxedProcess> process(new SandboxedProcess(sandbox, id));
  process->memory_.emplace(id);
  process->tracee_.Wait();
  return process;
}

int64_t SandboxedProcess::Call(uint64_t number, const syscalls::Arguments& arguments) {
  return InjectCalls(tracee_, memory(), std::array{arch::InjectedCall{number, arguments}}).front();
}

int64_t SandboxedProcess::MapFile(syscalls::Arguments arguments) {
  // A process that was killed may have left its file in the queue, which all of them share.
  recv(sandbox_.receiver_.get(), nullptr, 0, MSG_DONTWAIT);
  SendDescriptor(sandbox_.sender_, static_cast<int>(arguments[kDescriptorArgument]));
  arguments[kDescriptorArgument] = kMappedDescriptor;

  DescriptorMessage message;
  message.header.msg_control =
      AsPointer<void>(kInjectedData.start + offsetof(DescriptorMessage, control));
  message.header.msg_controllen = message.control.size();
  memory().Store(kInjectedData.start, message);
  const DefaultKeyAccess access(tracee_);
  const std::array<arch::InjectedCall, 3> calls = {
      {{SYS_recvmsg, {kSocketDescriptor, kInjectedData.start.value(), MSG_DONTWAIT}},
       {SYS_mmap, arguments},
       {SYS_close, {kMappedDescriptor}}}};
  const std::vector<int64_t> results = InjectCalls(tracee_, memory(), calls);
  for (const int64_t result : {results.front(), results.back()})
    RequireSuccess(result, "a replayed process cannot receive a file");
  return results[1];
}

std::unique_ptr<SandboxedProcess> SandboxedProcess::Fork() {
  // The ancestor does not count.
  if (sandbox_.process_count_ > sandbox_.process_limit_.value())
    throw UnusableTrace(sandbox_.process_limit_.Refusal());
  const int64_t child = Call(SYS_clone, {kForkFlags});
  RequireSuccess(child, "cannot start a process");
  auto copy = Adopt(sandbox_, ThreadId{static_cast<int32_t>(child)});
  copy->tracee_.set_kernel_registers(tracee_.kernel_registers());
  return copy;
}

Sandbox::Sandbox() {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0, ends.data()) != 0)
    ThrowSystemError("cannot create a socket");
  sender_ = Descriptor(ends[0]);
  receiver_ = Descriptor(ends[1]);
}

std::unique_ptr<SandboxedProcess> Sandbox::CreateEmpty() {
  if (!ancestor_) ancestor_ = CreateAncestor();
  return ancestor_->Fork();
}

std::unique_ptr<SandboxedProcess> Sandbox::CreateAncestor() {
  const pid_t child = fork();
  if (child < 0) ThrowSystemError("cannot start a process");
  if (child == 0) PrepareAncestor(receiver_.get());
  int status = 0;
  TEMP_FAILURE_RETRY(waitpid(child, &status, WUNTRACED));
  errno = WEXITSTATUS(status);
  if (!WIFSTOPPED(status)) ThrowSystemError("cannot prepare a process for replay");
  if (ptrace(PTRACE_SEIZE, child, 0,
             PTRACE_O_TRACESYSGOOD | PTRACE_O_TRACEFORK | PTRACE_O_EXITKILL) != 0) {
    const int error = errno;
    kill(child, SIGKILL);
    waitpid(child, nullptr, 0);
    errno = error;
    ThrowSystemError("replay needs ptrace, which is not allowed here");
  }

  auto ancestor = SandboxedProcess::Adopt(*this, ThreadId{child});
  kill(child, SIGCONT);
  ancestor->tracee().WriteSignalMask(0);
  InstallAllowlist(*ancestor);
  for (const AddressRange range :
       {AddressRange::Between(Address(), kReplayerPages.start),
        AddressRange::Between(kReplayerPages.end(), arch::kEndOfUserSpace)}) {
    RequireSuccess(ancestor->Call(SYS_munmap, {range.start.value(), range.size}),
                   "cannot empty a process for replay");
  }
  // They hold whatever the replayer last copied, such as its environment.
  ancestor->tracee().WriteVectorRegisters(arch::InitialVectorRegisters());
  ancestor->tracee().set_registers({});
  return ancestor;
}

}  // namespace flakerec
