// Runs code in a sandboxed process with its syscalls, as a fault in the replayer might.

#include "recorder/replay/sandbox.h"

#include <fcntl.h>
#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include <stdexcept>

#include "recorder/os/folders.h"
#include "recorder/os/proc.h"
#include "recorder/replay/allowlist.h"
#include "recorder/replay/injection.h"
#include "recorder/x86/assembler.h"
#include "recorder/x86/cpu.h"
#include "recorder/x86/registers.h"

namespace flakerec {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::ThrowsMessage;

constexpr uint64_t kFree = 0x100000;
constexpr uint64_t kAnonymous = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED;

class Sandboxed : public testing::Test {
 protected:
  SandboxedProcess& process() { return *process_; }

  // Returns the signal that stops the code, which is SIGTRAP if it runs to its end.
  int RunAt(Address address, uint64_t rax, const Bytes& instructions) {
    arch::Assembler code(address);
    code.LoadConstant(rax, Register::kRax);
    code.Emit(instructions);
    code.Breakpoint();
    process().memory().Write(address, code.code());
    Tracee& tracee = process().tracee();
    Registers registers;
    registers.set_ip(address);
    registers[Register::kRsp] = kInjectedData.end().value();
    tracee.set_registers(registers);
    tracee.set_syscall_number(Tracee::kNoSyscall);
    tracee.Resume(ResumeMode::kRun);
    return tracee.Wait().signal();
  }

  // Maps a file that holds one byte, and reads that back.
  uint8_t ThroughMapping(uint8_t byte) {
    const Descriptor file(memfd_create("mapped", 0));
    WriteAt(file.get(), 0, BytesOf(byte));
    EXPECT_EQ(process().MapFile({kFree, kPageSize, PROT_READ, MAP_PRIVATE | MAP_FIXED,
                                 static_cast<uint64_t>(file.get()), 0}),
              kFree);
    return process().memory().Load<uint8_t>(kFree);
  }

 private:
  Descriptor inherited_ = Descriptor::Open("/dev/null", O_RDONLY);
  Sandbox sandbox_;
  std::unique_ptr<SandboxedProcess> process_ = sandbox_.CreateEmpty();
};

TEST_F(Sandboxed, HoldsOneSocketAndNothingOfTheReplayers) {
  EXPECT_EQ(ThroughMapping(7), 7);
  process().Call(SYS_munmap, {kFree, kPageSize});
  const std::unique_ptr<SandboxedProcess> copy = process().Fork();
  for (SandboxedProcess* each : {&process(), copy.get()}) {
    const ThreadId id = each->tracee().id();
    EXPECT_THAT(ListFolder(ProcPath(id, "fd")), ElementsAre("0"));
    EXPECT_THAT(ReadLink(DescriptorPath(id, 0)), testing::StartsWith("socket:"));
    EXPECT_EQ(ReadStatusField(id, "NoNewPrivs", 10), 1);
    EXPECT_THROW(each->Call(SYS_getpid, {}), std::runtime_error);
    for (const KernelMapping& mapping : ReadMappings(id))
      EXPECT_TRUE(kReplayerPages.Contains(mapping.range.start) || mapping.name == "[vsyscall]");
    EXPECT_EQ(each->tracee().registers(), Registers());
    // Up to MXCSR, which the x87 and SSE registers follow.
    const VectorRegisters vectors = each->tracee().ReadVectorRegisters();
    EXPECT_THAT(vectors.parts,
                ElementsAre(testing::SizeIs(26), Bytes(), Bytes(), Bytes(), Bytes()));
  }
}

TEST_F(Sandboxed, RefusesEveryOtherCall) {
  const std::vector<uint64_t> allowed = {SYS_mmap, SYS_munmap, SYS_mprotect, SYS_mremap,
                                         SYS_recvmsg};
  // Linux lets these two past every filter, and they only work from a uprobe's trampoline.
  constexpr uint64_t kUretprobe = 335;
  constexpr uint64_t kUprobe = 336;
  for (uint64_t number = 0; number < 512; ++number) {
    if (std::ranges::count(allowed, number) != 0 || number == kUretprobe || number == kUprobe)
      continue;
    ASSERT_EQ(RunAt(kInjectedCode.start, number, {0x0f, 0x05}), SIGSYS) << number;
  }
}

TEST_F(Sandboxed, RefusesOtherArguments) {
  constexpr uint64_t kHigh = uint64_t{1} << 32;
  for (const arch::InjectedCall& call : std::vector<arch::InjectedCall>{
           {SYS_mmap, {kFree, kPageSize, PROT_READ, kAnonymous | MAP_LOCKED}},
           {SYS_mmap, {kFree, kPageSize, PROT_READ, kAnonymous | MAP_HUGETLB}},
           {SYS_mmap, {kFree, kPageSize, PROT_READ, kAnonymous | kHigh}},
           {SYS_mprotect, {kFree, kPageSize, PROT_READ | PROT_GROWSDOWN}},
           {SYS_mremap, {kFree, kPageSize, kPageSize, 8}},
           {SYS_madvise, {kFree, kPageSize, MADV_HWPOISON}},
           {SYS_madvise, {kFree, kPageSize, MADV_MERGEABLE}},
           {SYS_clone, {kForkFlags | CLONE_FILES}},
           {SYS_clone, {SIGCHLD}},
           {SYS_recvmsg, {kMappedDescriptor}},
           {SYS_close, {kSocketDescriptor}}}) {
    EXPECT_THAT([&] { process().Call(call.number, call.arguments); },
                ThrowsMessage<std::runtime_error>(HasSubstr("SIGSYS")))
        << call.number;
  }
}

TEST_F(Sandboxed, RefusesAnAllowedNumberFromElsewhereOrForAnotherAbi) {
  constexpr uint64_t kX32Bit = 0x40000000;
  ASSERT_EQ(process().Call(SYS_mmap, {kFree, kPageSize, PROT_READ | PROT_EXEC, kAnonymous}), kFree);
  EXPECT_EQ(RunAt(kInjectedCode.start, SYS_mprotect, {0x0f, 0x05}), SIGTRAP);
  EXPECT_EQ(RunAt(Address(kFree), SYS_mprotect, {0x0f, 0x05}), SIGSYS);
  EXPECT_EQ(RunAt(kInjectedCode.start, SYS_mprotect | kX32Bit, {0x0f, 0x05}), SIGSYS);
  // A kernel may lack `int $0x80` and the vsyscall page, and then these fault.
  const auto refused = testing::AnyOf(SIGSYS, SIGSEGV);
  EXPECT_THAT(RunAt(kInjectedCode.start, SYS_mprotect, {0xcd, 0x80}), refused);
  EXPECT_THAT(RunAt(kInjectedCode.start, 0xffffffffff600400, {0xff, 0xd0}), refused);  // call *%rax
}

TEST_F(Sandboxed, CallsDependOnNoRegisterAndKeepThemAll) {
  constexpr uint64_t kTrapDirectionAndAlignmentFlags = 0x40500;
  constexpr int64_t kRestartCall = -513;
  user_regs_struct strange = process().tracee().kernel_registers();
  strange.cs = 0x23;
  strange.ss = strange.ds = strange.es = 0x2b;
  strange.eflags |= kTrapDirectionAndAlignmentFlags;
  strange.orig_rax = SYS_getpid;
  strange.rax = kRestartCall;
  process().tracee().set_kernel_registers(strange);
  process().memory().Write(kReplayerPages.start, Bytes(kReplayerPages.size, 0xf4));
  EXPECT_EQ(ThroughMapping(9), 9);
  EXPECT_THAT(BytesOf(process().tracee().kernel_registers()),
              testing::ElementsAreArray(BytesOf(strange)));
}

TEST_F(Sandboxed, MapsAFileThoughTheDefaultKeyIsDenied) {
  if ((arch::EnabledStateComponents() >> 9 & 1) == 0) GTEST_SKIP() << "no protection keys";
  ASSERT_EQ(RunAt(kInjectedCode.start, 3, {0x0f, 0x01, 0xef}), SIGTRAP);  // wrpkru
  EXPECT_EQ(ThroughMapping(5), 5);
  EXPECT_EQ(RunAt(kInjectedCode.start, 0, {0x50}), SIGSEGV);  // push %rax
}

}  // namespace
}  // namespace flakerec
