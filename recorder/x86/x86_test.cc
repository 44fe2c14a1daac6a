#include <cpuid.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <random>
#include <string>
#include <vector>

#include "recorder/os/descriptor.h"
#include "recorder/x86/assembler.h"
#include "recorder/x86/code_scan.h"
#include "recorder/x86/cpu.h"
#include "recorder/x86/extended_state.h"
#include "recorder/x86/instruction.h"
#include "recorder/x86/patch_stubs.h"
#include "recorder/x86/registers.h"
#include "recorder/x86/trapping_jump.h"
#include "traces_schema/trace_source.h"

// Never run: ScanCode finds it in this program's file, after the marker.
extern "C" void ScannedCode();
asm(R"(
  .pushsection .text
ScannedCode:
  .cfi_startproc
  movabs $0x7c3d91e6b85a4f27, %rax
  cpuid
  mov $0xa20f, %eax
  xgetbv
  lea 0xd0010f(%rax), %rax
  rdrand %r9
  rdseed %eax
  rdpid %rax
  ret
  .cfi_endproc
  # A table, then hand-written code. Neither has unwind information.
  .byte 0x0f, 0xa2, 0x90, 0xf4
  cpuid
  ret
  .popsection
)");

// Relocated code is run in recorder/point/search_stub_test.cc.
namespace flakerec::arch {
namespace {

using Flow = Instruction::Flow;
constexpr Address kSite{0x555555554000};

Instruction Decoded(const Bytes& code) { return Decode(code, kSite).value(); }

TEST(Decode, KnowsSizeAndFlow) {
  const std::vector<std::pair<Bytes, Flow>> cases = {
      {{0x48, 0x01, 0xc8}, Flow::kNext},
      {{0xf3, 0x0f, 0x1e, 0xfa}, Flow::kNext},
      {{0x62, 0xf1, 0xfd, 0x48, 0xef, 0xc0}, Flow::kNext},
      {{0xff, 0xe0}, Flow::kJump},
      {{0xe3, 0}, Flow::kConditionalJump},
      {{0xe2, 0}, Flow::kConditionalJump},
      {{0xe8, 0, 0, 0, 0}, Flow::kCall},
      {{0xf3, 0xc3}, Flow::kReturn},
      {{0x0f, 0x05}, Flow::kSyscall},
      {{0xcd, 0x80}, Flow::kFaults},
      {{0xcc}, Flow::kFaults},
      {{0xf4}, Flow::kFaults},
      {{0x0f, 0x0b}, Flow::kFaults},
      {{0xc7, 0xf8, 0, 0, 0, 0}, Flow::kFaults},  // xbegin
  };
  for (const auto& [code, flow] : cases) {
    SCOPED_TRACE(testing::PrintToString(code));
    EXPECT_EQ(Decoded(code).flow, flow);
    EXPECT_EQ(Decoded(code).size, code.size());
    EXPECT_EQ(InstructionSize(code), code.size());
    EXPECT_FALSE(Decode(std::span(code).first(code.size() - 1), kSite));
  }
}

TEST(Decode, KnowsOperands) {
  EXPECT_EQ(Decoded({0xeb, 0xfc}).target, kSite - 2);
  EXPECT_FALSE(Decoded({0xff, 0x25, 0, 0, 0, 0}).target);
  EXPECT_EQ(Decoded({0x48, 0x83, 0x3d, 0, 0, 0, 0, 1}).rip_displacement_offset, 3);
  EXPECT_TRUE(Decoded({0xf3, 0xa4}).is_repeated);
  EXPECT_FALSE(Decoded({0xf3, 0x90}).is_repeated);  // pause
  EXPECT_TRUE(Decoded({0x9c}).stores_flags);
}

TEST(Accesses, CoverWhatAnInstructionTouches) {
  Registers registers;
  registers[Register::kRax] = 0x1000;
  registers[Register::kRcx] = 3;
  registers[Register::kRsp] = 0x8000;
  registers[Register::kFsBase] = 0x70000;
  auto covers = [&](const Bytes& code, Address start, uint64_t size, bool writes) {
    const std::vector<Access> accesses = Accesses(code, kSite, registers);
    return std::any_of(accesses.begin(), accesses.end(), [&](const Access& access) {
      return access.is_certain && access.writes == writes && access.range.Contains(start) &&
             access.range.Contains(start + size - 1);
    });
  };
  EXPECT_TRUE(covers({0x89, 0x54, 0xc8, 0xfc}, Address(0x1000 + 3 * 8 - 4), 4, true));
  EXPECT_TRUE(covers({0xc6, 0x05, 0x10, 0, 0, 0, 1}, kSite + 7 + 0x10, 1, true));
  EXPECT_TRUE(covers({0x64, 0x89, 0x10}, Address(0x71000), 4, true));
  EXPECT_TRUE(covers({0xc5, 0xfc, 0x10, 0x00}, Address(0x1000), 32, false));  // vmovups
  EXPECT_TRUE(covers({0x50}, Address(0x7ff8), 8, true));                      // push
  EXPECT_TRUE(covers({0xc3}, Address(0x8000), 8, false));                     // ret
  EXPECT_TRUE(Accesses(Bytes{0x8d, 0x10}, kSite, registers).empty());         // lea
  const Bytes gather = {0xc4, 0xe2, 0x69, 0x90, 0x04, 0x88};
  EXPECT_FALSE(Accesses(gather, kSite, registers).at(0).is_certain);
}

TEST(ExtensionOf, NamesWhatNotEveryCpuHas) {
  const Extension wide = ExtensionOf(Bytes{0x62, 0xf1, 0xfd, 0x48, 0xef, 0xc0}).value();
  EXPECT_EQ(wide.name + " " + wide.mnemonic, "AVX-512 vpxorq");
  EXPECT_EQ(ExtensionOf(Bytes{0x0f, 0x38, 0xc9, 0xc1}).value().name, "SHA");
  EXPECT_FALSE(ExtensionOf(Bytes{0x0f, 0x0b}) || ExtensionOf(Bytes{0x06}));
}

// What an instruction does, as far as that depends on where it is.
std::vector<uint64_t> Meaning(std::span<const uint8_t> code, Address address,
                              const Registers& registers) {
  const Instruction instruction = Decode(code, address).value();
  std::vector<uint64_t> meaning = {instruction.target.value_or(Address()).value()};
  for (const Access& access : Accesses(code, address, registers)) {
    meaning.insert(meaning.end(),
                   {access.range.start.value(), access.range.size, access.writes ? 1U : 0U});
  }
  return meaning;
}

TEST(Assembler, RelocatesRandomInstructionsToTheSameTargetsAndMemory) {
  std::mt19937_64 random(7);
  int relative = 0;
  for (int round = 0; round < 300'000; ++round) {
    Bytes code(kMaxInstructionSize);
    std::ranges::generate(code, random);
    if (round % 2 == 0) code[1 + random() % 4] = (random() & 0x38) | 5;  // Addressed from rip.
    const Address from(0x500000000000 + random() % 0x10000);
    const auto instruction = Decode(code, from);
    Assembler moved(from + static_cast<int32_t>(random()) / 4);
    const Address to = moved.here();
    if (!instruction || !moved.Relocate(*instruction, code)) continue;
    SCOPED_TRACE(round);
    Registers registers;
    std::ranges::generate(registers.values, random);
    const std::span<const uint8_t> result = moved.code();
    relative += instruction->target || instruction->rip_displacement_offset != 0 ? 1 : 0;

    if (instruction->flow == Instruction::Flow::kCall) {
      // It pushes the word at its end, and jumps.
      constexpr size_t kPushSize = 6;
      ASSERT_EQ(Accesses(result, to, registers).front().range.start, moved.here() - 8);
      ASSERT_EQ(std::memcmp(result.last(8).data(), std::array{instruction->end()}.data(), 8), 0);
      const auto jump = Meaning(result.subspan(kPushSize), to + kPushSize, registers);
      std::vector<uint64_t> call = Meaning(code, from, registers);
      call.resize(jump.size());  // Without its push.
      ASSERT_EQ(jump, call);
    } else if (Decode(result, to).value().size < result.size()) {
      // `loop` and `jrcxz` go by way of a long jump at the end.
      ASSERT_EQ(Decode(result, to).value().target, moved.here() - kJumpSize);
      ASSERT_EQ(Decode(result.last(kJumpSize), moved.here() - kJumpSize).value().target,
                instruction->target);
    } else {
      ASSERT_EQ(Meaning(result, to, registers), Meaning(code, from, registers));
    }
  }
  EXPECT_GT(relative, 10'000);
}

TEST(Assembler, ReachesExactlyTwoGigabytes) {
  EXPECT_EQ(RelativeOffset(kSite, kSite + INT32_MAX), INT32_MAX);
  EXPECT_EQ(RelativeOffset(kSite, kSite - 0x80000000), INT32_MIN);
  EXPECT_FALSE(RelativeOffset(kSite, kSite + 0x80000000));
  EXPECT_FALSE(RelativeOffset(kSite, kSite - 0x80000001));
}

TEST(Assembler, AppendsNothingForATargetOutOfReach) {
  for (const Bytes& code : std::vector<Bytes>{{0xeb, 0},
                                              {0x74, 0},
                                              {0xe2, 0},
                                              {0xe8, 0, 0, 0, 0},
                                              {0xff, 0x15, 0, 0, 0, 0},
                                              {0x8b, 0x05, 0, 0, 0, 0}}) {
    SCOPED_TRACE(testing::PrintToString(code));
    Assembler far(kSite + 0x90000000);
    EXPECT_FALSE(far.Relocate(Decoded(code), code));
    EXPECT_TRUE(far.code().empty() && far.in_reach());
    EXPECT_TRUE(Assembler(kSite + 0x70000000).Relocate(Decoded(code), code));
  }
}

TEST(Assembler, RefusesWhatMustRunInPlace) {
  for (const Bytes& code :
       std::vector<Bytes>{{0x0f, 0x05}, {0xcc}, {0x0f, 0x31}, {0x0f, 0xa2}, {0xff, 0x14, 0x24}}) {
    EXPECT_FALSE(Assembler(kSite + 64).Relocate(Decoded(code), code))
        << testing::PrintToString(code);
  }
}

TEST(TrappingJump, OpcodesAreInvalidWhateverFollows) {
  for (const uint8_t opcode : kInvalidOpcodes) {
    for (int next = 0; next < 256; ++next) {
      Bytes code(kMaxInstructionSize, next);
      code[0] = opcode;
      ASSERT_EQ(InstructionSize(code), 0) << testing::PrintToString(code);
    }
  }
}

TEST(TrappingJump, EverySiteHasTargetsThatTrapAtEachByte) {
  for (const Address site : {Address(0x10000), Address(0x401234), kSite, Address(0x7fffffffe000)}) {
    const std::vector<Address> targets = TrappingJumpTargets(site);
    EXPECT_GE(targets.size(), 20);
    for (const Address target : targets) {
      Assembler jump(site);
      jump.Jump(target);
      EXPECT_TRUE(std::all_of(jump.code().begin() + 1, jump.code().end(), IsInvalidOpcode));
      EXPECT_TRUE(JumpTraps(site, target, 0b11110));
      EXPECT_FALSE(JumpTraps(site, target + 2, 0b00010));
      EXPECT_TRUE(JumpTraps(site, target + 2, 0b11100));
    }
  }
}

Registers Emulated(const Bytes& code, Asker asker, uint64_t rax) {
  Registers registers;
  registers.values.fill(~uint64_t{0});
  registers[Register::kRax] = rax;
  registers[Register::kRcx] = 0;
  Emulate(Decoded(code), asker, registers);
  EXPECT_EQ(registers.ip(), kSite + code.size());
  return registers;
}

TEST(Emulate, HidesWhatCannotBeRecorded) {
  const Bytes cpuid = {0x0f, 0xa2};
  EXPECT_EQ(Emulated(cpuid, Asker::kProgram, 0)[Register::kRbx], Cpuid(0, 0).ebx);
  EXPECT_EQ(Emulated(cpuid, Asker::kProgram, 1)[Register::kRcx], Cpuid(1, 0).ecx & ~bit_RDRND);
  EXPECT_EQ(Emulated(cpuid, Asker::kProgram, 7)[Register::kRbx],
            Cpuid(7, 0).ebx & ~(bit_RDSEED | bit_RTM | bit_HLE));
  EXPECT_EQ(Emulated(cpuid, Asker::kLoader, 7)[Register::kRbx] & bit_AVX512F, 0);
  EXPECT_EQ(Emulated({0x0f, 0x01, 0xd0}, Asker::kLoader, 0)[Register::kRax],
            EnabledStateComponents() & 7);
}

TEST(Emulate, WritesOnlyTheWidthOfARandomNumber) {
  EXPECT_EQ(Emulated({0x66, 0x0f, 0xc7, 0xf3}, Asker::kProgram, 0)[Register::kRbx] >> 16,
            0xffffffffffff);
  const Registers after = Emulated({0x41, 0x0f, 0xc7, 0xf9}, Asker::kProgram, 0);
  EXPECT_EQ(after[Register::kR9] >> 32, 0);
  EXPECT_EQ(after[Register::kFlags] & 0x8d5, 1);
}

TEST(ExtendedState, SurvivesTheRoundTrip) {
  constexpr size_t kInUse = 512;
  constexpr size_t kMxcsrMask = 28;
  VectorRegisters full;
  for (size_t part = 0; part < full.parts.size(); ++part) {
    full.parts[part].assign(StateParts()[part].size, part + 1);
  }
  std::fill_n(&full.parts[0][kMxcsrMask], 4, 0);
  Bytes area(ExtendedStateSize());
  area[kMxcsrMask] = 0xbf;
  area[kInUse + 1] = 2;  // Protection keys.
  ToExtendedState(full, area);
  EXPECT_EQ(FromExtendedState(area), full);

  // A part that is not in use counts as zero, whatever the area holds.
  Bytes stale = area;
  stale[kInUse] = 3;
  EXPECT_TRUE(FromExtendedState(stale).parts[1].empty());

  VectorRegisters sparse;
  sparse.parts[0] = {0x7f, 0x03};
  ToExtendedState(sparse, area);
  EXPECT_EQ(FromExtendedState(area), sparse);
  EXPECT_EQ(area[kInUse], 3);
  EXPECT_EQ(area[kInUse + 1], 2);
  EXPECT_EQ(area[kMxcsrMask], 0xbf);

  sparse.parts[4].assign(StateParts()[4].size + 1, 1);
  EXPECT_THROW(ToExtendedState(sparse, area), UnusableTrace);
}

TEST(ExtendedState, ComparesOnlyTheProgramsBits) {
  for (size_t offset = 0; offset < StateParts()[0].size; ++offset) {
    VectorRegisters changed;
    changed.parts[0].resize(offset + 1);
    changed.parts[0][offset] = 1;
    const bool is_control = offset < 5 || (offset >= 24 && offset < 28);
    const bool is_data = offset >= kFirstXmmOffset || (offset >= 32 && offset % 16 < 10);
    const auto word = FirstDifference(changed, {});
    ASSERT_EQ(word.has_value(), is_control || is_data) << offset;
    if (!word) continue;
    EXPECT_EQ(word->offset, offset / 8 * 8);
    EXPECT_EQ(word->value, uint64_t{1} << (offset % 8 * 8));
  }
}

Bytes FileContents(const std::string& path) {
  const std::string text = ReadSmallFile(path).value();
  return {text.begin(), text.end()};
}

Elf64_Ehdr& HeaderOf(Bytes& file) { return *reinterpret_cast<Elf64_Ehdr*>(file.data()); }

// As distances from the marker, with their sizes.
std::vector<std::pair<uint64_t, uint64_t>> SitesAfterMarker(const Bytes& file) {
  const std::string_view marker = "\x27\x4f\x5a\xb8\xe6\x91\x3d\x7c\x0f\xa2\xb8";
  const std::string_view text(reinterpret_cast<const char*>(file.data()), file.size());
  const std::vector<FileRange> found = ScanCode(file, false).untrappable;
  std::vector<std::pair<uint64_t, uint64_t>> sites;
  // The string above is in the file too, as data.
  for (size_t at = text.find(marker); at != std::string::npos; at = text.find(marker, at + 1)) {
    for (const FileRange& site : found) {
      if (site.offset - at - 8 < 35) sites.emplace_back(site.offset - at - 8, site.size);
    }
  }
  return sites;
}

TEST(ScanCode, TellsInstructionsFromImmediatesAndTables) {
  const std::vector<std::pair<uint64_t, uint64_t>> expected = {{0, 2},  {7, 3},  {17, 4},
                                                               {21, 3}, {24, 4}, {33, 2}};
  // Or the linker may drop it.
  asm volatile("" : : "r"(&ScannedCode));
  Bytes file = FileContents("/proc/self/exe");
  EXPECT_EQ(SitesAfterMarker(file), expected);

  Bytes without_index = file;
  auto* segments = reinterpret_cast<Elf64_Phdr*>(&without_index[HeaderOf(file).e_phoff]);
  for (Elf64_Phdr& segment : std::span(segments, HeaderOf(file).e_phnum)) {
    if (segment.p_type == PT_GNU_EH_FRAME) segment.p_type = PT_NULL;
  }
  EXPECT_EQ(SitesAfterMarker(without_index), expected);

  HeaderOf(file).e_shnum = 0;
  EXPECT_EQ(SitesAfterMarker(file), expected);
}

constexpr const char* kLoaderPath = "/lib64/ld-linux-x86-64.so.2";

TEST(ScanCode, FindsTheLoadersCpuidAndSpills) {
  const Bytes file = FileContents(kLoaderPath);
  const CodeSites sites = ScanCode(file, true);
  EXPECT_GT(sites.untrappable.size(), 5);
  for (const FileRange& site : sites.untrappable) {
    EXPECT_TRUE(Decode(std::span(file).subspan(site.offset, site.size), kSite).value().trapped);
  }
  EXPECT_EQ(sites.spills.size(), 2);  // With xsave and with xsavec.
  EXPECT_TRUE(ScanCode(file, false).spills.empty());
}

TEST(ScanCode, StaysInsideADamagedFile) {
  Bytes whole = FileContents(kLoaderPath);
  const Elf64_Ehdr header = HeaderOf(whole);
  std::vector<FileRange> tables = {{0, sizeof header},
                                   {header.e_phoff, header.e_phnum * sizeof(Elf64_Phdr)},
                                   {header.e_shoff, header.e_shnum * sizeof(Elf64_Shdr)}};
  const ElfFile elf = ElfFile::Parse(whole).value();
  for (const Elf64_Phdr& segment : elf.segments()) {
    if (segment.p_type == PT_GNU_EH_FRAME) tables.push_back({segment.p_offset, segment.p_filesz});
  }
  std::mt19937_64 random(1);
  for (int round = 0; round < 200; ++round) {
    Bytes damaged = whole;
    for (int count = 0; count < 12; ++count) {
      const FileRange table = tables[random() % tables.size()];
      damaged[table.offset + random() % table.size] = random();
    }
    const Bytes file(damaged.begin(),
                     damaged.end() - (round % 3 == 0 ? random() % damaged.size() : 0));
    const CodeSites sites = ScanCode(file, true);
    for (const FileRange& site : sites.untrappable) ASSERT_LE(site.end(), file.size()) << round;
    for (const auto& spill : sites.spills) ASSERT_LT(spill.restore, file.size()) << round;
  }
  EXPECT_FALSE(ElfFile::Parse({}));
  HeaderOf(whole).e_machine = EM_AARCH64;
  EXPECT_FALSE(ElfFile::Parse(whole));
}

template <uint8_t kCondition>
void ExpectSpinToGoAsTheCpuDoes(int64_t left, int64_t right) {
  Registers registers;
  registers.set_ip(Address(0x1000));
  uint8_t holds = 0;
  asm("cmp %3, %2; .byte 0x0f, 0x90 + %c4, 0xc0; "  // setcc %al
      "lea -128(%%rsp), %%rsp; pushfq; pop %1; lea 128(%%rsp), %%rsp"
      : "=a"(holds), "=r"(registers[Register::kFlags])
      : "r"(left), "r"(right), "i"(kCondition)
      : "cc");
  EXPECT_EQ(AfterSpin(Bytes{0x70 + kCondition, 0xf0}, registers),
            holds != 0 ? std::optional(Address(0x1000 + 2 - 16)) : std::nullopt)
      << int{kCondition} << " of " << left << " and " << right;
}

TEST(PatchStubs, ASpinsBranchIsJudgedAsTheCpuDoes) {
  constexpr std::array<int64_t, 6> kValues = {0, 1, 3, -1, INT64_MIN, INT64_MAX};
  for (const int64_t left : kValues) {
    for (const int64_t right : kValues) {
      [&]<uint8_t... kAll>(std::integer_sequence<uint8_t, kAll...>) {
        (ExpectSpinToGoAsTheCpuDoes<kAll>(left, right), ...);
      }
      (std::make_integer_sequence<uint8_t, 16>());
    }
  }
}

}  // namespace
}  // namespace flakerec::arch
