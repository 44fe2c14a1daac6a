#include "recorder/tracee/tracee.h"

#include <gtest/gtest.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstring>
#include <system_error>
#include <vector>

#include "recorder/os/seccomp_filter.h"
#include "recorder/syscalls/kernel_types.h"
#include "recorder/tracee/code_patches.h"
#include "recorder/tracee/memory.h"
#include "recorder/tracee/remote_syscalls.h"
#include "recorder/x86/extended_state.h"

namespace flakerec {
namespace {

Address AddressOf(const void* pointer) { return Address(reinterpret_cast<uint64_t>(pointer)); }

// A page of functions that make the syscall in their argument, followed by an unmapped page.
class SyscallPage {
 public:
  static constexpr size_t kStride = 16;

  SyscallPage()
      : bytes_(static_cast<uint8_t*>(mmap(nullptr, 2 * kPageSize, PROT_READ | PROT_WRITE,
                                          MAP_PRIVATE | MAP_ANONYMOUS, -1, 0))) {
    const Bytes code = {0x89, 0xf8, 0x0f, 0x05, 0xc3};  // mov edi, eax; syscall; ret
    for (size_t offset = 0; offset < kPageSize; offset += kStride) {
      std::memcpy(bytes_ + offset, code.data(), code.size());
    }
    mprotect(bytes_, kPageSize, PROT_READ | PROT_EXEC);
    munmap(bytes_ + kPageSize, kPageSize);
  }
  SyscallPage(const SyscallPage&) = delete;
  SyscallPage& operator=(const SyscallPage&) = delete;
  ~SyscallPage() { munmap(bytes_, kPageSize); }

  Address start() const { return AddressOf(bytes_); }
  Address instruction() const { return start() + 2; }
  int64_t Call(size_t function, int number) const {
    return reinterpret_cast<int64_t (*)(int)>(bytes_ + function * kStride)(number);
  }

 private:
  uint8_t* bytes_;
};

class StoppedChild : public testing::Test {
 protected:
  StoppedChild() : tracee(ThreadId{Fork()}, stops) {}

  void SetUp() override {
    ASSERT_EQ(ptrace(PTRACE_SEIZE, pid(), 0, PTRACE_O_TRACESYSGOOD | PTRACE_O_EXITKILL), 0);
    tracee.Interrupt();
    ASSERT_EQ(tracee.Wait().kind(), Stop::Kind::kInterrupt);
    tracee.WriteSignalMask(0);
  }
  void TearDown() override { Kill(); }

  pid_t pid() const { return Raw(tracee.id()); }
  void Kill() {
    if (std::exchange(killed_, true)) return;
    kill(pid(), SIGKILL);
    while (stops.WaitFor(tracee.id()).value().kind() != Stop::Kind::kDead) {
    }
  }

  SyscallPage page;
  StopQueue stops;
  Tracee tracee;

 private:
  static pid_t Fork() {
    const pid_t child = fork();
    if (child < 0) ThrowSystemError("cannot fork");
    if (child > 0) return child;
    while (true) pause();
  }

  bool killed_ = false;
};

TEST_F(StoppedChild, DetourCallsAndPutsEverythingBack) {
  const Registers before = tracee.registers();
  tracee.WriteSignalMask(kernel::SignalBit(SIGHUP));
  {
    RemoteSyscalls remote(tracee);
    EXPECT_EQ(remote.Call(page.instruction(), SYS_getpid, {}), pid());
    EXPECT_EQ(remote.Call(page.instruction(), SYS_close, {~0U}), -EBADF);
    const Address mapped(
        remote.Call(page.instruction(), SYS_mmap,
                    {0, kPageSize, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, ~uint64_t{0}, 0}));
    EXPECT_EQ(Memory(tracee.id()).Read({mapped, 4}), Bytes(4));
  }
  EXPECT_EQ(tracee.registers(), before);
  EXPECT_EQ(tracee.ReadSignalMask(), kernel::SignalBit(SIGHUP));
}

TEST_F(StoppedChild, DetourLeavesSignalsPending) {
  // One that the remote blocks from the start, and one that it cannot tell from a fault until then.
  for (const int signal : {SIGUSR1, SIGSEGV}) {
    kill(pid(), signal);
    EXPECT_EQ(RemoteSyscalls(tracee).Call(page.instruction(), SYS_getpid, {}), pid());
    tracee.Resume(ResumeMode::kRun);
    EXPECT_EQ(tracee.Wait().signal(), signal);
    EXPECT_EQ(tracee.ReadSignalInfo().si_pid, getpid());
  }
}

TEST_F(StoppedChild, DetourNotesAJobControlStop) {
  kill(pid(), SIGSTOP);
  EXPECT_EQ(RemoteSyscalls(tracee).Call(page.instruction(), SYS_getpid, {}), pid());
  EXPECT_TRUE(tracee.owes_group_stop());
}

TEST_F(StoppedChild, DetourDropsTheCallThatWasAboutToBeMade) {
  RemoteSyscalls remote(tracee);
  remote.EnterSyscall(page.instruction(), SYS_exit_group, tracee.registers());
  EXPECT_EQ(tracee.syscall_number(), SYS_exit_group);
  EXPECT_EQ(remote.Call(page.instruction(), SYS_getpid, {}), pid());
}

TEST_F(StoppedChild, DetourReachesASignalStopWithoutMoving) {
  const Registers before = tracee.registers();
  RemoteSyscalls(tracee).ReachSignalStop();
  EXPECT_TRUE(tracee.at_signal_stop());
  EXPECT_EQ(tracee.registers(), before);
}

TEST_F(StoppedChild, DetourReportsAFault) {
  EXPECT_THROW(RemoteSyscalls(tracee).Call(page.start() + kPageSize, SYS_getpid, {}),
               std::runtime_error);
}

TEST_F(StoppedChild, KernelTakesVectorRegisters) {
  VectorRegisters registers = tracee.ReadVectorRegisters();
  registers.parts[0].resize(arch::kFirstXmmOffset);
  registers.parts[0].resize(arch::StateParts()[0].size, 0x11);
  for (size_t part = 1; part < registers.parts.size(); ++part) {
    registers.parts[part].assign(arch::StateParts()[part].size, part);
  }
  tracee.WriteVectorRegisters(registers);
  RemoteSyscalls(tracee).Call(page.instruction(), SYS_getpid, {});
  EXPECT_FALSE(arch::FirstDifference(registers, tracee.ReadVectorRegisters()));
}

TEST_F(StoppedChild, MemoryIgnoresProtectionButStopsAtAHole) {
  const Memory memory(tracee.id());
  const Address tail = page.start() + kPageSize - 3;
  const Bytes text = {'a', 'b', 'c'};
  EXPECT_FALSE(memory.WriteAsOwner(tracee.id(), tail, text));
  memory.Write(tail, text);
  EXPECT_EQ(memory.Read({tail, 100}), text);
  EXPECT_EQ(memory.ReadBulk(tracee.id(), {tail, 100}), text);
  EXPECT_EQ(memory.ReadString(tail), "abc");
  EXPECT_EQ(memory.Load<uint64_t>(tail), 0x636261);
  EXPECT_THROW(memory.Write(tail + 1, text), std::system_error);
}

TEST_F(StoppedChild, DeathIsTraceeGone) {
  const Memory memory(tracee.id());
  Kill();
  EXPECT_THROW(tracee.registers(), TraceeGone);
  EXPECT_THROW(memory.Store(page.start(), 1), TraceeGone);
}

TEST(CodePatches, TranslatesBetweenSiteAndStub) {
  constexpr Address kSite{0x1000};
  constexpr Address kStub{0x9000};
  const Bytes original(8, 1);
  CodePatches patches;
  patches.Add({kSite, original, Bytes(8, 2), kStub});
  for (uint64_t offset = 1; offset < original.size(); ++offset) {
    EXPECT_EQ(patches.RunningAddress(kSite + offset), kStub + kStubCopyOffset + offset);
    EXPECT_EQ(patches.ProgramAddress(kStub + kStubCopyOffset + offset), kSite + offset);
    EXPECT_FALSE(patches.SiteAhead(kStub + kStubCopyOffset + offset));
  }
  for (const Address unmoved : {kSite - 1, kSite, kSite + 8}) {
    EXPECT_EQ(patches.RunningAddress(unmoved), unmoved);
  }
  EXPECT_EQ(patches.SiteAhead(kStub + kStubCopyOffset), kSite);
  EXPECT_EQ(patches.ProgramAddress(kStub + kStubCopyOffset + 12), kSite + 8);
  EXPECT_FALSE(patches.ProgramAddress(kStub - 1));
  EXPECT_FALSE(patches.ProgramAddress(kStub + 64));
  EXPECT_TRUE(patches.Overlaps({kSite + 7, 1}) && patches.Overlaps({kSite - 1, 2}));
  EXPECT_FALSE(patches.Overlaps({kSite + 8, 1}) || patches.Overlaps({kSite - 1, 1}));

  // A thread may still be in the stub of a patch that has been undone.
  patches.Add({kSite, original, original, {}});
  EXPECT_EQ(patches.Covering(kSite), nullptr);
  EXPECT_EQ(patches.ProgramAddress(kStub), kSite);
}

TEST(CodePatches, DropsOnlyOverwrittenPatchesInTheRange) {
  const Bytes code = {6, 6, 0, 0, 0, 0};
  const Address start = AddressOf(code.data());
  CodePatches patches;
  for (const uint64_t offset : {0, 2, 4}) patches.Add({start + offset, {0x0f, 0xa2}, {6, 6}, {}});
  patches.Recheck({start, 4}, Memory(ThreadId{getpid()}));
  EXPECT_NE(patches.Covering(start), nullptr);
  EXPECT_EQ(patches.Covering(start + 2), nullptr);
  EXPECT_NE(patches.Covering(start + 4), nullptr);
}

enum Decision { kAllowed = 1, kTraced, kTrapped, kOtherSignal };

// With no tracer, a call that the filter would stop fails with ENOSYS.
int Decide(AddressRange untraced, bool beat_refusals, const SyscallPage& page, size_t function,
           int number) {
  static volatile int* decision = static_cast<int*>(
      mmap(nullptr, kPageSize, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0));
  *decision = 0;
  const pid_t child = fork();
  if (child == 0) {
    prctl(PR_SET_DUMPABLE, 0);
    struct sigaction action {};
    action.sa_flags = SA_SIGINFO;
    action.sa_sigaction = [](int, siginfo_t* info, void*) {
      *decision = info->si_errno == kSeccompTrapCookie ? kTrapped : kOtherSignal;
      __builtin_trap();
    };
    sigaction(SIGSYS, &action, nullptr);
    const std::array<uint32_t, 3> essential = {SYS_getuid, SYS_getgid, SYS_geteuid};
    SeccompFilter filter(untraced, beat_refusals, essential);
    if (filter.Install() == 0)
      *decision = page.Call(function, number) == -ENOSYS ? kTraced : kAllowed;
    __builtin_trap();  // The filter refuses exit too.
  }
  waitpid(child, nullptr, 0);
  return *decision;
}

TEST(SeccompFilter, AllowsOnlyTheUntracedRange) {
  const SyscallPage page;
  const AddressRange second{page.start() + SyscallPage::kStride, SyscallPage::kStride};
  EXPECT_EQ(Decide(second, false, page, 0, SYS_getpid), kTraced);
  EXPECT_EQ(Decide(second, false, page, 1, SYS_getpid), kAllowed);
  EXPECT_EQ(Decide(second, false, page, 2, SYS_getpid), kTraced);
  const AddressRange same_low_half{second.start + (uint64_t{1} << 32), second.size};
  EXPECT_EQ(Decide(same_low_half, false, page, 1, SYS_getpid), kTraced);
}

TEST(SeccompFilter, TrapsAllButEssentialCallsToBeatRefusals) {
  const SyscallPage page;
  const AddressRange first{page.start(), SyscallPage::kStride};
  EXPECT_EQ(Decide(first, true, page, 0, SYS_getpid), kAllowed);
  EXPECT_EQ(Decide(first, true, page, 1, SYS_getpid), kTrapped);
  for (const int number : {SYS_getuid, SYS_getgid, SYS_geteuid}) {
    EXPECT_EQ(Decide(first, true, page, 1, number), kTraced);
  }
}

}  // namespace
}  // namespace flakerec
