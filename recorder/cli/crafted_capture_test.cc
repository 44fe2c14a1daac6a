// Hand-made captures with valid checksums, given to the commands as a download would be.

#include <fcntl.h>
#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <functional>
#include <string>
#include <vector>

#include "recorder/cli/command_line.h"
#include "recorder/gdb/safe_path.h"
#include "recorder/os/folders.h"
#include "recorder/x86/assembler.h"
#include "recorder/x86/registers.h"
#include "traces_schema/manifest.h"
#include "traces_schema/trace_writer.h"

namespace flakerec {
namespace {

using testing::AllOf;
using testing::HasSubstr;
using testing::Not;

constexpr ThreadId kThread{100};
constexpr AddressRange kCode{Address(0x100000), kPageSize};
constexpr AddressRange kData{Address(0x200000), kPageSize};
constexpr AddressRange kTerabyte{Address(uint64_t{1} << 44), uint64_t{1} << 40};
const Bytes kSpin = {0xeb, 0xfe};

class CraftedCapture : public testing::Test {
 protected:
  struct Ending {
    int exit_code = -1;
    std::string output;  // Both streams.
  };

  static Registers At(Address ip) {
    Registers registers;
    registers.set_ip(ip);
    registers[Register::kRsp] = kData.end().value() - 64;
    return registers;
  }

  void Start(const Bytes& code) {
    Add(event::Exec{"/crafted", kThread},
        {effect::Map{kCode, PROT_READ | PROT_EXEC, false, {}, 0},
         effect::Map{kData, PROT_READ | PROT_WRITE, false, {}, 0},
         effect::WriteMemory{kCode.start, code}, effect::SetRegisters{At(kCode.start)}});
  }
  void Add(EventBody body, std::vector<Effect> effects = {}, uint64_t run_milliseconds = 0) {
    writer_.Append({kThread, std::move(body), std::move(effects), {}, run_milliseconds});
  }
  TraceWriter& writer() { return writer_; }
  Manifest& manifest() { return manifest_; }
  std::string Path(const std::string& name) const { return PathIn(folder_.path(), name); }

  // Runs a command on the capture, in a child that has called `prepare`.
  Ending Run(
      std::vector<std::string> words, const std::function<void()>& prepare = [] {}) {
    if (!Exists(Path("capture"))) {
      CreateFolders(Path("capture"));
      writer_.Save(Path("capture/trace"));
      manifest_.test.name = "crafted";
      manifest_.outcome = {OutcomeKind::kFailed, 1, {}};
      WriteManifest(manifest_, Path("capture/manifest.json"));
    }
    words.insert(words.begin(), "flakerec");
    words.push_back(Path("capture"));
    const pid_t child = fork();
    if (child == 0) {
      const Descriptor output =
          Descriptor::Open(Path("output"), O_WRONLY | O_CREAT | O_TRUNC, 0600);
      dup2(output.get(), STDOUT_FILENO);
      dup2(output.get(), STDERR_FILENO);
      prepare();
      std::vector<char*> pointers;
      pointers.reserve(words.size());
      for (std::string& word : words) pointers.push_back(word.data());
      _exit(RunCommandLine(pointers));
    }
    int status = 0;
    waitpid(child, &status, 0);
    return {WIFEXITED(status) ? WEXITSTATUS(status) : -1, ReadSmallFile(Path("output")).value()};
  }

  static std::function<void()> With(const char* variable, const char* value) {
    return [=] { setenv(variable, value, 1); };
  }

  static void ExpectRefusal(const Ending& ending, const std::string& cause) {
    EXPECT_EQ(ending.exit_code, 2) << ending.output;
    EXPECT_THAT(ending.output, HasSubstr(cause));
    EXPECT_EQ(std::ranges::count(ending.output, '\n'), 1) << ending.output;
  }

  static void ExpectFaithful(const Ending& ending) {
    EXPECT_EQ(ending.exit_code, 0) << ending.output;
    EXPECT_THAT(ending.output, HasSubstr("faithful"));
  }

 private:
  TemporaryFolder folder_;
  TraceWriter writer_;
  Manifest manifest_;
};

// In 32-bit mode, mprotect's number is unlink's, and the path is in ebx.
TEST_F(CraftedCapture, ThirtyTwoBitModeDoesNotChangeAnInjectedCall) {
  bool has_segment = false;
  asm("lar %1, %%eax" : "=@ccz"(has_segment) : "r"(0x23) : "eax");
  if (!has_segment) GTEST_SKIP() << "this kernel has no 32-bit mode";
  const std::string victim = Path("victim");
  ReplaceFile(victim, "kept");
  arch::Assembler code(kCode.start);
  code.Emit({0x6a, 0x23, 0x68});  // push $0x23; push $landing
  const Address landing = code.here() + 6;
  code.Emit32(landing.value());
  code.Emit({0x48, 0xcb, 0xbb});  // lretq; landing: mov $kData, %ebx
  code.Emit32(kData.start.value());
  Registers registers = At(code.here());
  registers[Register::kRbx] = kData.start.value();
  code.Emit({0x0f, 0x0b});  // ud2
  Start(code.code());
  Add(event::Change(), {effect::WriteMemory{kData.start, Bytes(victim.begin(), victim.end())}});
  Add(event::Fault{SIGILL, ILL_ILLOPN, registers.ip(), registers},
      {effect::Protect{kCode, PROT_READ}});
  // Only a real mprotect leads to this.
  Add(event::Fault{SIGSEGV, SEGV_ACCERR, registers.ip(), registers});
  ExpectFaithful(Run({"replay"}));
  EXPECT_TRUE(Exists(victim));
}

// PTRACE_SYSEMU does not skip these.
TEST_F(CraftedCapture, TheVsyscallPageDoesNotRun) {
  arch::Assembler code(kCode.start);
  code.LoadConstant(0xffffffffff600400, Register::kRax);
  code.Emit({0xff, 0xd0, 0x0f, 0x0b});  // call *%rax; ud2
  Start(code.code());
  Add(event::SyscallEntry());
  const Ending ending = Run({"replay"});
  EXPECT_EQ(ending.exit_code, 1);
  EXPECT_THAT(ending.output, testing::ContainsRegex("raised SIG(SYS|SEGV)"));
}

TEST_F(CraftedCapture, NothingRunsWithoutTheAllowlist) {
  Start(kSpin);
  const auto refuse_seccomp = [] {
    std::array<sock_filter, 4> rules = {
        {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
         BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_seccomp, 0, 1),
         BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
         BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)}};
    const sock_fprog filter{rules.size(), rules.data()};
    prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
    prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter);
  };
  ExpectRefusal(Run({"replay"}, refuse_seccomp), "replay needs seccomp");
}

// The search has no stub yet, as the point's code never appears.
TEST_F(CraftedCapture, ATrapAtAddressZeroIsNoMatchOfASearch) {
  // pushf; orw $0x100, (%rsp); popf; jmp *%rax
  Start({0x9c, 0x66, 0x81, 0x0c, 0x24, 0x00, 0x01, 0x9d, 0xff, 0xe0});
  point::State state;
  state.registers = At(kCode.start + 100);
  state.code = {1, 2, 3, 4, 5};
  Add(event::Interruption{state});
  const Ending ending = Run({"replay"});
  EXPECT_EQ(ending.exit_code, 1);
  EXPECT_THAT(ending.output, HasSubstr("raised SIGTRAP at 0x0"));
}

TEST_F(CraftedCapture, HugeMappingsAndSparseFilesCostNothing) {
  Start(kSpin);
  Add(event::Change(), {effect::Map{kTerabyte, PROT_READ | PROT_WRITE, false, {}, 0},
                        effect::CreateFile{FileId{1}, "/sparse", kTerabyte.size, false},
                        effect::Map{kTerabyte, PROT_READ | PROT_WRITE, true, FileId{1}, 0},
                        effect::WriteMemory{kTerabyte.end() - 1, {1}}});
  ExpectFaithful(Run({"replay"}));
}

TEST_F(CraftedCapture, CodeThatFillsMemoryIsRefused) {
  arch::Assembler code(kCode.start);
  code.LoadConstant(kTerabyte.start.value(), Register::kRdi);
  // Enough that what other programs free meanwhile cannot hide it.
  code.LoadConstant(uint64_t{6} << 30, Register::kRcx);
  code.Emit({0xf3, 0xaa, 0x0f, 0x0b});  // rep stosb; ud2
  Start(code.code());
  Add(event::Change(), {effect::Map{kTerabyte, PROT_READ | PROT_WRITE, false, {}, 0}});
  Add(event::SyscallEntry(), {}, 1000);
  ExpectRefusal(Run({"replay"}, With("FLAKEREC_REPLAY_MEGABYTES", "32")), "32 MB of memory");
}

TEST_F(CraftedCapture, AClaimToYearsOfComputingIsRefusedAtOnce) {
  Start(kSpin);
  Add(event::SyscallEntry(), {}, uint64_t{1} << 40);
  ExpectRefusal(Run({"replay"}), "more than 86400 s; if you trust it, set FLAKEREC_REPLAY_SECONDS");
  ExpectRefusal(Run({"replay"}, With("FLAKEREC_REPLAY_SECONDS", "soon")), "whole number");
}

TEST_F(CraftedCapture, EndlessCodeEndsAtTheTimeLimit) {
  Start(kSpin);
  Add(event::SyscallEntry(), {}, 1000);
  // `explain` replays as far as this.
  Add(event::Signal{SIGABRT, 0, false});
  const auto limit = With("FLAKEREC_REPLAY_SECONDS", "1");
  for (const char* command : {"replay", "explain"})
    ExpectRefusal(Run({command}, limit), "more than 1 s");
  EXPECT_EQ(Run({"collect", "-o", Path("report")}, limit).exit_code, 0);
  EXPECT_THAT(ReadSmallFile(Path("report/index.html")).value_or(""), HasSubstr("Timeline"));
}

TEST_F(CraftedCapture, ProcessesAndDescriptorsAreLimited) {
  Start(kSpin);
  for (int32_t id = 1; id < 40; ++id)
    writer().Append({ThreadId{id}, event::Spawn{kThread, ThreadId{id}, false}, {}, {}});
  ExpectRefusal(Run({"replay"}, With("FLAKEREC_REPLAY_PROCESSES", "39")), "39 processes at once");
  ExpectFaithful(Run({"replay"}, With("FLAKEREC_REPLAY_PROCESSES", "40")));
  const auto few_descriptors = [] {
    const rlimit few{32, 32};
    setrlimit(RLIMIT_NOFILE, &few);
  };
  ExpectRefusal(Run({"replay"}, few_descriptors), "ulimit -Hn");
}

TEST_F(CraftedCapture, NoCommandPrintsItsControlCharacters) {
  const std::string controls = "\x1b]0;title\a\xc2\x9b";
  manifest().warnings = {controls};
  manifest().trace.complete = false;
  manifest().failures = {{controls, controls, 1, controls}};
  Start(kSpin);
  Add(event::Change(),
      {effect::CreateFile{FileId{1}, controls, 0, false}, effect::NameThread{kThread, controls}});
  for (const std::vector<std::string>& words :
       std::vector<std::vector<std::string>>{{"replay"},
                                             {"explain"},
                                             {"explain", "--json"},
                                             {"dump"},
                                             {"list"},
                                             {"list", "--json"}}) {
    EXPECT_THAT(Run(words).output, AllOf(HasSubstr("title"), Not(HasSubstr("\x1b")),
                                         Not(HasSubstr("\a")), Not(HasSubstr("\x9b"))))
        << words.front();
  }
}

TEST(SafePath, KeepsWhatTheRecorderWritesAndNothingThatLeavesTheSysroot) {
  for (const char* path : {"/usr/lib/libc.so.6", "/tmp/caf\xc3\xa9/a..b (deleted)", "/memfd:jit"})
    EXPECT_EQ(gdb::SafePath(path), path);
  for (const std::string& path :
       {std::string("/../../etc/passwd"), std::string("/a/.."), std::string("lib.so"),
        std::string("target:/a"), std::string("/a\x1b[6n"), std::string("/a\0b", 4),
        std::string("/a\xc2\x9b"), std::string(200, '/'), std::string()}) {
    EXPECT_THAT(gdb::SafePath(path), testing::MatchesRegex("/renamed/0x[0-9a-f]+"));
  }
}

}  // namespace
}  // namespace flakerec
