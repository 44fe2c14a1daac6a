// Records a small program, changes one thing in its trace, and reads what replay has to say.

#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/utsname.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <cstdio>
#include <cstring>
#include <map>
#include <memory>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

#include "preload/call_record.h"
#include "recorder/os/clock.h"
#include "recorder/os/descriptor.h"
#include "recorder/os/hex.h"
#include "recorder/record/recording.h"
#include "recorder/replay/injection.h"
#include "recorder/replay/replay.h"
#include "recorder/syscalls/buffered_calls.h"
#include "recorder/x86/registers.h"

namespace flakerec {
namespace {

constexpr const char* kSubjectName = "divergence-subject";
constexpr int kRounds = 20;  // Enough for the recorder to patch a call's site.
constexpr int kExitCode = 7;
constexpr uint64_t kFaultAddress = 0x10;

volatile uint64_t spins = 0;
volatile sig_atomic_t interrupted = 0;
utsname machine_names;

void InterruptTheSpinning(int /*signal*/) {
  const itimerval soon{{}, {0, 1000}};
  if (spins > 0) {
    interrupted = 1;
  } else {
    setitimer(ITIMER_VIRTUAL, &soon, nullptr);
  }
}

void HandOff() {
  constexpr int kHandOffs = 400;  // Enough for the buffer to make the switches.
  std::atomic<int> turn = 0;
  const auto take_turns = [&](int first) {
    for (int own = first; own < kHandOffs; own += 2, ++turn) {
      while (turn != own) sched_yield();
    }
  };
  const std::jthread other(take_turns, 1);
  take_turns(0);
}

// The recorded program is this one, under another name.
[[gnu::constructor]] void RunSubject(int /*count*/, char** arguments) {
  if (std::strcmp(arguments[0], kSubjectName) != 0) return;
  for (int round = 0; round < kRounds; ++round) {
    lseek(-1, getppid(), SEEK_SET);
    if (write(STDOUT_FILENO, "hello\n", 6) != 6) _exit(1);
  }
  if (arguments[1] != nullptr) HandOff();
  uname(&machine_names);
  asm volatile("rdtsc" ::: "rax", "rdx");
  signal(SIGVTALRM, InterruptTheSpinning);
  InterruptTheSpinning(0);
  while (interrupted == 0) spins = spins + 1;
  signal(SIGSEGV, [](int) { _exit(kExitCode); });
  asm volatile("movb $0, (%0)" : : "r"(kFaultAddress) : "memory");
}

struct MemoryTrace final : TraceSink, TraceSource {
  void Append(const Event& event) override { events.push_back(event); }
  void HoldFile(FileId file, int descriptor, const std::string& /*path*/) override {
    files[file] = std::make_shared<Descriptor>(fcntl(descriptor, F_DUPFD_CLOEXEC, 0));
  }
  void CopyHeldFile(FileId /*file*/) override {}

  std::optional<Event> Next() override {
    if (next == events.size()) return std::nullopt;
    return events[next++];
  }
  void ExtractFile(FileId file, int descriptor) override {
    off_t offset = 0;
    while (sendfile(descriptor, files.at(file)->get(), &offset, 1 << 30) > 0) {
    }
  }

  std::vector<Event> events;
  std::map<FileId, std::shared_ptr<Descriptor>> files;
  size_t next = 0;
};

MemoryTrace RecordSubject(const RecordingOptions& options, bool has_threads) {
  sigset_t child_signal;
  sigset_t old_mask;
  sigemptyset(&child_signal);
  sigaddset(&child_signal, SIGCHLD);
  sigprocmask(SIG_BLOCK, &child_signal, &old_mask);
  // The recorder knows the test's stdout as a copy of its own.
  std::fflush(stdout);
  const Descriptor own_output(fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0));
  // Not a file, whose inode the buffer takes for a mapped one's now and then, and declines to
  // write.
  std::array<int, 2> ends{};
  EXPECT_EQ(pipe2(ends.data(), O_CLOEXEC), 0);
  const Descriptor reader(ends[0]);
  dup2(Descriptor(ends[1]).get(), STDOUT_FILENO);

  MemoryTrace trace;
  Recording recording(options, trace, [&] {
    sigprocmask(SIG_SETMASK, &old_mask, nullptr);
    execl("/proc/self/exe", kSubjectName, has_threads ? "threads" : nullptr, nullptr);
  });
  const RunResult result = recording.Run(Now() + 30 * kSecond);
  if (result.kind != RunResult::Kind::kTestEnded) recording.StopTest();

  dup2(own_output.get(), STDOUT_FILENO);
  sigprocmask(SIG_SETMASK, &old_mask, nullptr);
  EXPECT_EQ(result.wait_status, W_EXITCODE(kExitCode, 0));
  EXPECT_TRUE(recording.complete());
  return trace;
}

enum class Recorded { kUnbuffered, kBuffered, kChecking, kSwitching };

template <class Change>
Change& EffectOf(Event& event) {
  for (Effect& effect : event.effects) {
    if (auto* change = std::get_if<Change>(&effect)) return *change;
  }
  throw std::logic_error("the event has no such effect");
}

std::string BothValues(uint64_t recorded, uint64_t replayed) {
  return " is " + Hex(replayed) + ", but was " + Hex(recorded) + " when recorded";
}

std::optional<std::string> Children() { return ReadSmallFile("/proc/thread-self/children"); }

class TamperedTrace : public testing::Test {
 protected:
  void Use(Recorded mode) {
    static std::map<Recorded, MemoryTrace> recorded;
    if (!recorded.contains(mode)) {
      RecordingOptions options;
      options.syscall_buffer = mode == Recorded::kBuffered || mode == Recorded::kSwitching;
      options.check_memory = mode == Recorded::kChecking;
      recorded[mode] = RecordSubject(options, mode == Recorded::kSwitching);
    }
    trace_ = recorded[mode];
  }

  // A runner's script may have left this process a child before it called exec.
  void SetUp() override { children_ = Children(); }
  void TearDown() override { EXPECT_EQ(Children(), children_) << "a process is left"; }

  std::vector<Event>& events() { return trace_.events; }
  template <class Body>
  Body& BodyAt(size_t index) {
    return std::get<Body>(events().at(index).body);
  }

  // The last, as the loader's events come before the subject's own.
  template <class Body, class Predicate>
  size_t Last(Predicate matches) {
    for (size_t index = events().size(); index-- > 0;) {
      const auto* body = std::get_if<Body>(&events()[index].body);
      if (body != nullptr && matches(*body)) return index;
    }
    throw std::logic_error("the trace has no such event");
  }
  template <class Body>
  size_t Last() {
    return Last<Body>([](const Body&) { return true; });
  }
  size_t EntryOf(uint64_t number) {
    return Last<event::SyscallEntry>(
        [&](const auto& entry) { return entry.registers[Register::kRax] == number; });
  }
  size_t ExitOf(uint64_t number) {
    return Last<event::SyscallExit>([&](const auto& exit) { return exit.number == number; });
  }
  size_t LastStatePoint() {
    return Last<event::Interruption>(
        [](const auto& stop) { return std::holds_alternative<point::State>(stop.point); });
  }

  struct Buffered {
    size_t index;  // Of the event that follows the calls, where replay makes them.
    preload::CallRecord* record;
    uint8_t* data;
    std::string name;
  };
  Buffered LastBuffered(uint64_t number, size_t later_calls = 0) {
    for (size_t index = events().size(); index-- > 0;) {
      auto* body = std::get_if<event::BufferedCalls>(&events()[index].body);
      if (body == nullptr) continue;
      const std::vector<BufferedCall> calls = ParseBufferedCalls(body->records);
      for (size_t place = calls.size(); place > 0; --place) {
        if (calls[place - 1].number != number) continue;
        uint8_t* record = &body->records[calls[place - 1].offset];
        return {index + 1, reinterpret_cast<preload::CallRecord*>(record),
                record + sizeof(preload::CallRecord) + sizeof(preload::ChunkHeader),
                "buffered call " + std::to_string(place + later_calls) + " of " +
                    std::to_string(calls.size())};
      }
    }
    throw std::logic_error("the trace has no such buffered call");
  }

  ReplayResult ReplayAll() {
    trace_.next = 0;
    printed_.clear();
    return Replay(trace_, [&](Stream, std::span<const uint8_t> bytes) {
      printed_.append(bytes.begin(), bytes.end());
    });
  }
  const std::string& printed() const { return printed_; }

  void ExpectDivergence(size_t index, const std::vector<std::string>& phrases) {
    const ReplayResult result = ReplayAll();
    ASSERT_TRUE(result.divergence);
    EXPECT_EQ(Raw(result.divergence->event), index + 1);
    EXPECT_EQ(result.divergence->thread, events()[index].thread);
    EXPECT_EQ(result.events, index);
    EXPECT_FALSE(result.end);
    for (const std::string& phrase : phrases) {
      EXPECT_PRED_FORMAT2(testing::IsSubstring, phrase, result.divergence->description);
    }
  }

  void ExpectUnusable(const std::string& phrase) {
    try {
      ReplayAll();
      ADD_FAILURE() << "the trace was accepted; expected: " << phrase;
    } catch (const UnusableTrace& error) {
      EXPECT_PRED_FORMAT2(testing::IsSubstring, phrase, error.what());
    }
  }

 private:
  std::optional<std::string> children_;
  MemoryTrace trace_;
  std::string printed_;
};

TEST_F(TamperedTrace, IsFaithfulUntilTamperedWith) {
  std::string expected;
  for (int round = 0; round < kRounds; ++round) expected += "hello\n";
  for (const Recorded mode : {Recorded::kUnbuffered, Recorded::kBuffered, Recorded::kChecking}) {
    Use(mode);
    const ReplayResult result = ReplayAll();
    ASSERT_FALSE(result.divergence) << result.divergence->description;
    EXPECT_EQ(result.end, (event::End{event::EndReason::kTestEnded, W_EXITCODE(kExitCode, 0)}));
    EXPECT_EQ(result.events, events().size());
    EXPECT_EQ(result.memory_checks > 0, mode == Recorded::kChecking);
    EXPECT_EQ(printed(), expected);
  }
}

TEST_F(TamperedTrace, TornEndIsNoDivergence) {
  Use(Recorded::kUnbuffered);
  events().resize(ExitOf(SYS_uname));
  const ReplayResult result = ReplayAll();
  EXPECT_EQ(result.events, events().size());
  EXPECT_FALSE(result.end);
  EXPECT_FALSE(result.divergence);
}

TEST_F(TamperedTrace, RegisterAtSyscall) {
  for (const Register name : {Register::kRdi, Register::kR15, Register::kRip, Register::kFsBase}) {
    Use(Recorded::kUnbuffered);
    const size_t index = EntryOf(SYS_uname);
    uint64_t& value = BodyAt<event::SyscallEntry>(index).registers[name];
    value ^= 0x100;
    ExpectDivergence(index, {"at uname", kRegisterNames[static_cast<size_t>(name)] +
                                             BothValues(value, value ^ 0x100)});
  }
}

// Replay makes a whole run of such switches with one stop.
TEST_F(TamperedTrace, RegisterAtASwitch) {
  Use(Recorded::kSwitching);
  int later = 0;
  const size_t index = Last<event::Interruption>([&](const auto& interruption) {
    return std::holds_alternative<point::BeforeSyscall>(interruption.point) && ++later == 50;
  });
  Registers& registers =
      std::get<point::BeforeSyscall>(BodyAt<event::Interruption>(index).point).registers;
  const uint64_t real = registers[Register::kR15]++;
  ExpectDivergence(index, {"r15" + BothValues(real + 1, real)});
}

TEST_F(TamperedTrace, RegisterAtTrappedInstruction) {
  Use(Recorded::kUnbuffered);
  const size_t index = Last<event::Instruction>(
      [](const auto& trap) { return trap.instruction == TrappedInstruction::kRdtsc; });
  const uint64_t real = BodyAt<event::Instruction>(index).registers[Register::kRcx]++;
  ExpectDivergence(index, {"trapped instruction", "rcx" + BothValues(real + 1, real)});
}

// As for one in generated code, which the recording machine trapped by itself.
TEST_F(TamperedTrace, AnInstructionWithNoPatchIsStillFound) {
  Use(Recorded::kUnbuffered);
  const size_t index = Last<event::Instruction>();
  Registers& registers = BodyAt<event::Instruction>(index).registers;
  EXPECT_EQ(std::erase_if(events().front().effects,
                          [&](const Effect& effect) {
                            const auto* patch = std::get_if<effect::PatchCode>(&effect);
                            return patch != nullptr && patch->address == registers.ip();
                          }),
            1);
  const uint64_t real = registers[Register::kRcx]++;
  ExpectDivergence(index, {"trapped instruction", "rcx" + BothValues(real + 1, real)});
}

TEST_F(TamperedTrace, SyscallNumber) {
  Use(Recorded::kUnbuffered);
  const size_t index = EntryOf(SYS_uname);
  Registers& registers = BodyAt<event::SyscallEntry>(index).registers;
  registers[Register::kRax] = SYS_chdir;
  ExpectDivergence(index, {"called uname at " + Hex(registers.ip()), "recording has chdir"});
}

TEST_F(TamperedTrace, SyscallResultShowsWhereItIsUsed) {
  Use(Recorded::kUnbuffered);
  ++BodyAt<event::SyscallExit>(ExitOf(SYS_getppid)).result;
  ExpectDivergence(EntryOf(SYS_lseek), {"at lseek", BothValues(getpid(), getpid() + 1)});
}

TEST_F(TamperedTrace, MissingSyscall) {
  Use(Recorded::kUnbuffered);
  const size_t index = EntryOf(SYS_lseek);
  events().erase(events().begin() + index, events().begin() + ExitOf(SYS_lseek) + 1);
  ExpectDivergence(EntryOf(SYS_write), {"called lseek", "recording has write"});
}

TEST_F(TamperedTrace, FaultAddressAndSignal) {
  Use(Recorded::kUnbuffered);
  const size_t index = Last<event::Fault>();
  BodyAt<event::Fault>(index).address += 8;
  ExpectDivergence(index, {"address of SIGSEGV", BothValues(kFaultAddress + 8, kFaultAddress)});
  BodyAt<event::Fault>(index).signal = SIGBUS;
  ExpectDivergence(index, {"raised SIGSEGV", "recording has SIGBUS"});
}

TEST_F(TamperedTrace, PrintedBytesAreNotShown) {
  Use(Recorded::kUnbuffered);
  const size_t index = ExitOf(SYS_write);
  EffectOf<effect::Output>(events()[index]).bytes[1] = 'a';
  ExpectDivergence(index, {"byte 1 of what the thread printed" + BothValues('a', 'e')});
  EXPECT_EQ(printed().size(), 6 * (kRounds - 1));
}

TEST_F(TamperedTrace, BufferedResultShowsInTheNextCall) {
  Use(Recorded::kBuffered);
  const Buffered call = LastBuffered(SYS_getppid, 1);
  ++call.record->result;
  ExpectDivergence(call.index, {call.name + ", lseek, has other arguments"});
}

TEST_F(TamperedTrace, BufferedFingerprintAndNumber) {
  Use(Recorded::kBuffered);
  const Buffered call = LastBuffered(SYS_getppid);
  call.record->fingerprint ^= 1;
  ExpectDivergence(call.index, {call.name + ", getppid, has other arguments"});
  call.record->fingerprint ^= 1;
  call.record->number = SYS_getuid;
  ExpectDivergence(call.index, {call.name + ", getppid, was getuid when recorded"});
}

TEST_F(TamperedTrace, BufferedOutputIsShownUpToTheDivergence) {
  Use(Recorded::kBuffered);
  const Buffered call = LastBuffered(SYS_write);
  call.data[1] = 'a';
  ExpectDivergence(call.index, {call.name + ", write, printed other bytes"});
  EXPECT_EQ(printed().size(), 6 * (kRounds - 1));
}

TEST_F(TamperedTrace, BufferedCallTooMany) {
  Use(Recorded::kBuffered);
  const size_t index = LastBuffered(SYS_getppid).index;
  const preload::CallRecord extra{sizeof extra, SYS_getuid, 0, 0, 0};
  Bytes& records = BodyAt<event::BufferedCalls>(index - 1).records;
  records.insert(records.end(), BytesOf(extra).begin(), BytesOf(extra).end());
  ExpectDivergence(index, {"buffered call", "getuid"});
}

TEST_F(TamperedTrace, MemoryHash) {
  Use(Recorded::kChecking);
  const size_t index = ExitOf(SYS_uname);
  PageHash& page = events()[index].memory.value().changed.at(0);
  page.hash ^= 1;
  ExpectDivergence(index, {"page at " + Hex(page.page) + BothValues(page.hash, page.hash ^ 1)});
}

TEST_F(TamperedTrace, WrittenByteThatTheProgramNeverReads) {
  Use(Recorded::kChecking);
  const size_t index = ExitOf(SYS_uname);
  auto& written = EffectOf<effect::WriteMemory>(events()[index]);
  written.bytes[0] ^= 1;
  ExpectDivergence(index, {"the hash of the page at " + Hex(written.address.PageStart())});
}

TEST_F(TamperedTrace, WriteToUnmappedMemory) {
  Use(Recorded::kUnbuffered);
  const size_t index = ExitOf(SYS_uname);
  EffectOf<effect::WriteMemory>(events()[index]).address = Address(0x2000);
  ExpectDivergence(index, {"the memory at 0x2000"});
}

TEST_F(TamperedTrace, PointThatASyscallOvertakes) {
  Use(Recorded::kUnbuffered);
  const size_t index = EntryOf(SYS_uname);
  auto state = std::get<point::State>(BodyAt<event::Interruption>(LastStatePoint()).point);
  events()[index].body = event::Interruption{state};
  ExpectDivergence(index, {"called uname", "an interruption at " + Hex(state.registers.ip()) +
                                               ", which it never reached"});
}

// This one takes the seconds for which replay lets a thread run.
TEST_F(TamperedTrace, PointThatNeverComes) {
  Use(Recorded::kUnbuffered);
  const size_t index = LastStatePoint();
  auto& state = std::get<point::State>(BodyAt<event::Interruption>(index).point);
  // rax is compared first, so the report names it however the others vary.
  state.registers[Register::kRax] = 0xbad0bad0bad0bad0;
  events()[index].run_milliseconds = 0;
  ExpectDivergence(index, {"runs on and on", "an interruption at " + Hex(state.registers.ip()),
                           "rax is 0x", "recorded 0xbad0bad0bad0bad0"});
}

TEST_F(TamperedTrace, CannotChangeTheReplayersPage) {
  const AddressRange own = kReplayerPages;
  const AddressRange other{Address(0x20000), kPageSize};
  const AddressRange wrapping{own.end(), ~uint64_t{0} - kPageSize + 1};
  for (const Effect& change : std::vector<Effect>{
           effect::Map{own, PROT_READ, false, {}, 0}, effect::Unmap{own}, effect::Unmap{wrapping},
           effect::Protect{own, PROT_NONE}, effect::Advise{own, MADV_DONTNEED},
           effect::Remap{own, other}, effect::Remap{other, own}}) {
    Use(Recorded::kUnbuffered);
    events()[1].effects.push_back(change);
    ExpectUnusable("the replayer's own memory");
  }
}

TEST_F(TamperedTrace, EventsThatContradictTheRunDiverge) {
  Use(Recorded::kUnbuffered);
  const size_t exit = ExitOf(SYS_uname);
  BodyAt<event::SyscallExit>(exit).number = SYS_chdir;
  ExpectDivergence(exit, {"uname", "chdir"});

  Use(Recorded::kUnbuffered);
  const size_t instruction = Last<event::Instruction>();
  BodyAt<event::Instruction>(instruction).instruction = TrappedInstruction::kRdrand;
  ExpectDivergence(instruction, {"not the one that was recorded"});

  Use(Recorded::kUnbuffered);
  BodyAt<event::Exit>(Last<event::Exit>()).wait_status = 0;
  ExpectDivergence(Last<event::Exit>(), {"the exit code" + BothValues(0, kExitCode)});

  Use(Recorded::kUnbuffered);
  BodyAt<event::End>(Last<event::End>()).wait_status = 0;
  ExpectDivergence(Last<event::End>(), {"recorded status"});
}

TEST_F(TamperedTrace, WhatTheKernelRefusesIsDamage) {
  Use(Recorded::kUnbuffered);
  events()[1].effects.emplace_back(effect::CreateFile{FileId{900}, "huge", ~uint64_t{0}, false});
  ExpectUnusable("damaged at event 2");
}

TEST_F(TamperedTrace, NonsenseIsUnusable) {
  const AddressRange range{Address(0x20000), kPageSize};
  Use(Recorded::kUnbuffered);
  events()[1].effects.emplace_back(effect::Map{range, PROT_READ, false, FileId{999}, 0});
  ExpectUnusable("unknown file");

  Use(Recorded::kUnbuffered);
  events()[1].effects.emplace_back(effect::Advise{range, MADV_RANDOM});
  ExpectUnusable("unknown advice");

  Use(Recorded::kUnbuffered);
  events()[EntryOf(SYS_uname)].thread = ThreadId{-5};
  ExpectUnusable("thread -5 is unknown");

  Use(Recorded::kUnbuffered);
  events()[EntryOf(SYS_uname)].body = event::Interruption{point::AfterBufferedCall{}};
  ExpectUnusable("a buffered syscall is missing");

  Use(Recorded::kBuffered);
  LastBuffered(SYS_getppid).record->size = 0;
  ExpectUnusable("malformed");
}

}  // namespace
}  // namespace flakerec
