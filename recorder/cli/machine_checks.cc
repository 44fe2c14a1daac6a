#include "recorder/cli/machine_checks.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <cstring>
#include <system_error>

#include "recorder/capture/outcome_text.h"
#include "recorder/os/descriptor.h"
#include "recorder/os/syscall_dispatch.h"
#include "recorder/point/hardware_counter.h"
#include "recorder/x86/instruction_traps.h"
#include "traces_schema/plain_file.h"

namespace flakerec {
namespace {

using Level = Finding::Level;

// Runs `attempt`, which returns an errno, in a child, since a foreign filter may answer a syscall
// by killing the caller. Returns why it failed, if it did.
std::optional<std::string> TryInChild(int (*attempt)()) {
  const pid_t child = fork();
  if (child < 0) ThrowSystemError("cannot fork");
  if (child == 0) _exit(attempt());
  int status = 0;
  waitpid(child, &status, 0);
  if (status == 0) return std::nullopt;
  return WIFEXITED(status) ? strerror(WEXITSTATUS(status))
                           : "the caller " + DescribeWaitStatus(status);
}

int SeizeAChild() {
  const pid_t parent = getpid();
  const pid_t child = fork();
  if (child < 0) return errno;
  if (child == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() == parent) pause();
    _exit(0);
  }
  const int error = ptrace(PTRACE_SEIZE, child, nullptr, nullptr) == 0 ? 0 : errno;
  kill(child, SIGKILL);
  waitpid(child, nullptr, 0);
  return error;
}

int InstallAFilter() {
  sock_filter allow = BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
  const sock_fprog program{1, &allow};
  const bool installed = prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
                         syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &program) == 0;
  return installed ? 0 : errno;
}

// The number after `key` in a file of /proc, or 0.
long NumberInFile(const std::string& path, const std::string& key) {
  const std::string text = ReadSmallFile(path).value_or("");
  const size_t start = text.find(key);
  return start == std::string::npos ? 0 : strtol(text.c_str() + start + key.size(), nullptr, 10);
}

Finding CheckProc() {
  if (ReadSmallFile("/proc/self/maps")) return {Level::kOk, "/proc", "mounted"};
  return {Level::kProblem, "/proc", "cannot be read; mount it with `mount -t proc proc /proc`"};
}

Finding CheckTracer() {
  const long tracer = NumberInFile("/proc/self/status", "\nTracerPid:");
  if (tracer == 0) return {Level::kOk, "tracer", "none is attached"};
  return {Level::kProblem, "tracer",
          "process " + std::to_string(tracer) +
              " traces this one; run flakerec outside strace, a debugger or another recorder"};
}

Finding CheckPtrace() {
  const long yama = NumberInFile("/proc/sys/kernel/yama/ptrace_scope", "");
  const std::string scope =
      yama == 0 ? "" : " (Yama's ptrace_scope is " + std::to_string(yama) + ")";
  const std::optional<std::string> failure = TryInChild(SeizeAChild);
  if (!failure) return {Level::kOk, "ptrace", "allowed" + scope};
  const char* remedy =
      "allow ptrace in the container's seccomp or AppArmor profile (Docker: --cap-add=SYS_PTRACE)";
  if (CheckTracer().level == Level::kProblem) remedy = "detach the other tracer";
  if (yama == 2) remedy = "run `sysctl kernel.yama.ptrace_scope=1`, or grant CAP_SYS_PTRACE";
  if (yama >= 3) remedy = "set kernel.yama.ptrace_scope=1 in /etc/sysctl.d and reboot";
  return {Level::kProblem, "ptrace", "refused: " + *failure + scope + "; " + remedy};
}

Finding CheckSeccomp() {
  const std::optional<std::string> failure = TryInChild(InstallAFilter);
  if (!failure) return {Level::kOk, "seccomp", "filters can be installed"};
  return {Level::kProblem, "seccomp",
          "refused: " + *failure +
              "; use a kernel with CONFIG_SECCOMP_FILTER, and allow seccomp and prctl in the "
              "container's profile"};
}

Finding CheckDispatch() {
  if (HasSyscallDispatch()) return {Level::kOk, "syscall dispatch", "available"};
  return {Level::kNote, "syscall dispatch",
          "not available before Linux 5.11; once recording has stopped, syscalls stay slow"};
}

Finding CheckForeignFilter() {
  if (NumberInFile("/proc/self/status", "\nSeccomp:") == 0) {
    return {Level::kOk, "foreign filter", "none"};
  }
  return {Level::kNote, "foreign filter",
          "a seccomp filter is already in force, as in most containers; tests run under it too"};
}

Finding CheckCpuidFaulting() {
  if (arch::TrapsCpuid()) return {Level::kOk, "CPUID faulting", "available"};
  return {Level::kNote, "CPUID faulting", "not available; recording does not require it"};
}

Finding CheckTimestampTrap() {
  if (arch::TrapsTimestamps()) return {Level::kOk, "rdtsc trap", "available"};
  return {Level::kNote, "rdtsc trap", "not available; an rdtsc in generated code will not replay"};
}

Finding CheckBranchCounter() {
  if (!TryInChild([] { return FindCpuCounter().event ? 0 : ENODEV; }))
    return {Level::kOk, "branch counter", "passes its self-test; --clock=branches can use it"};
  return {Level::kNote, "branch counter",
          "none that passes the self-test; recording does not require it"};
}

Finding CheckScratchSpace() {
  constexpr uint64_t kComfortableMebibytes = 1024;
  const std::string remedy = "; set TMPDIR to a writable folder with room for traces";
  try {
    const PlainFile scratch = PlainFile::CreateScratch();
    const uint8_t byte = 1;
    scratch.Write(0, {&byte, 1});
    struct statvfs space {};
    fstatvfs(scratch.descriptor(), &space);
    const uint64_t mebibytes = space.f_bavail * space.f_frsize >> 20;
    const std::string text = std::to_string(mebibytes) + " MiB free for " + scratch.name();
    if (mebibytes >= kComfortableMebibytes) return {Level::kOk, "scratch space", text};
    return {Level::kNote, "scratch space", text + remedy};
  } catch (const std::system_error& error) {
    return {Level::kProblem, "scratch space", error.what() + remedy};
  }
}

}  // namespace

std::vector<Finding> CheckMachine() {
  return {CheckProc(),          CheckTracer(),        CheckPtrace(),        CheckDispatch(),
          CheckSeccomp(),       CheckForeignFilter(), CheckCpuidFaulting(), CheckTimestampTrap(),
          CheckBranchCounter(), CheckScratchSpace()};
}

}  // namespace flakerec
