// Runs search stubs, and the instructions that they relocate, in this process.

#include "recorder/x86/search_stub.h"

#include <gtest/gtest.h>
#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <random>
#include <vector>

#include "recorder/x86/assembler.h"
#include "recorder/x86/registers.h"

namespace flakerec::arch {
namespace {

enum class Ending : uint8_t { kFellThrough, kBranched, kMatched };

// All that the program could see.
struct Machine {
  std::array<uint64_t, kGeneralRegisterCount> registers;
  uint64_t flags;
  std::array<uint64_t, 8> data;
  std::array<uint64_t, 32> stack;
};

struct Outcome {
  Ending ending;
  Machine machine;
  VectorRegisters vectors;
};

// Below 2 GB, where the assembler's absolute addresses reach.
struct Arena {
  using Area = std::array<uint8_t, 4 * kPageSize>;
  Area scratch, own_vectors, vectors, stub, harness, site;
  std::array<uint64_t, kGeneralRegisterCount> own_registers;
  Machine machine;
  std::array<uint8_t, 3> not_reached;  // By Ending.
};

template <class Type>
Address AddressOf(const Type& object) {
  return Address{reinterpret_cast<uint64_t>(&object)};
}

void Place(Address address, const Bytes& code) {
  std::memcpy(reinterpret_cast<void*>(address.value()), code.data(), code.size());
}

Bytes WithOffset(const Bytes& start, Address site, Address target, const Bytes& immediate = {}) {
  Assembler code(site);
  code.Emit(start);
  code.Emit32(target - (code.here() + 4 + immediate.size()));
  code.Emit(immediate);
  return code.code();
}

class SearchStubTest : public testing::Test {
 protected:
  // Where a short branch at the site can go.
  static constexpr uint8_t kBranchDistance = 64;

  void SetUp() override {
    void* memory = mmap(nullptr, sizeof(Arena), PROT_READ | PROT_WRITE | PROT_EXEC,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_32BIT, -1, 0);
    ASSERT_NE(memory, MAP_FAILED);
    arena_ = static_cast<Arena*>(memory);
    WriteHarness();
    Shuffle();
  }
  void TearDown() override { munmap(arena_, sizeof(Arena)); }

  Address site() const { return AddressOf(arena_->site); }
  Address branch_target() const { return site() + kBranchDistance; }
  Address data(size_t index) const { return AddressOf(arena_->machine.data[index]); }
  Machine& start() { return start_; }
  uint64_t& start(Register name) { return start_.registers[static_cast<size_t>(name)]; }

  void Shuffle() {
    constexpr uint64_t kArithmeticFlags = 0x8d5;
    for (uint64_t& word : start_.registers) word = random_();
    for (uint64_t& word : start_.data) word = random_();
    for (uint64_t& word : start_.stack) word = random_();
    start_.flags = 0x202 | (random_() & kArithmeticFlags);
    start(Register::kRsp) = AddressOf(arena_->machine.stack[24]).value();
    for (size_t part = 0; part < vectors_.parts.size(); ++part) {
      vectors_.parts[part].resize(StateParts()[part].size);
      for (uint8_t& byte : vectors_.parts[part]) byte = random_();
    }
    // Valid control words, with every x87 register in use.
    const std::array<uint64_t, 4> control = {0xff0000037f, 0, 0, 0x1f80};
    std::memcpy(vectors_.parts[0].data(), control.data(), sizeof control);
  }

  SearchStub Build(const Bytes& instructions, const std::vector<Condition>& conditions) {
    Assembler code(site());
    code.Emit(instructions);
    while (code.code().size() < 2 * kMaxInstructionSize) code.Emit({0x90});
    code.Jump(ExitFor(Ending::kFellThrough));
    while (code.here() < branch_target()) code.Breakpoint();
    code.Jump(ExitFor(Ending::kBranched));
    Place(site(), code.code());
    return BuildSearchStub(site(), code.code(), AddressOf(arena_->stub), conditions,
                           AddressOf(arena_->scratch));
  }

  Outcome RunUnpatched(const Bytes& instructions) {
    Build(instructions, {});
    return Enter();
  }

  Outcome RunPatched(const Bytes& instructions, const std::vector<Condition>& conditions) {
    const SearchStub stub = Build(instructions, conditions);
    EXPECT_LE(stub.code.size(), kSearchStubRoom - kPageSize);
    Place(AddressOf(arena_->stub), stub.code);
    EXPECT_EQ(stub.code.at(stub.after_match - AddressOf(arena_->stub) - 1), 0xcc);
    Place(stub.after_match - 1,
          WithOffset({0xe9}, stub.after_match - 1, ExitFor(Ending::kMatched)));
    Place(site(), WithOffset({0xe9}, site(), AddressOf(arena_->stub)));
    return Enter();
  }

  // Returns how the instructions end.
  Ending ExpectSameWhenMoved(const Bytes& instructions) {
    SCOPED_TRACE(testing::PrintToString(instructions));
    const Outcome native = RunUnpatched(instructions);
    const Outcome moved = RunPatched(
        instructions, {condition::RegisterEquals{static_cast<size_t>(Register::kRsp), 0}});
    EXPECT_EQ(moved.ending, native.ending);
    ExpectSameState(moved, native);
    return native.ending;
  }

  bool Matches(const std::vector<Condition>& conditions) {
    const Outcome outcome = RunPatched({}, conditions);
    ExpectSameState(outcome, RunUnpatched({}));
    return outcome.ending == Ending::kMatched;
  }

 private:
  static void ExpectSameState(const Outcome& actual, const Outcome& expected) {
    EXPECT_EQ(actual.machine.registers, expected.machine.registers);
    EXPECT_EQ(actual.machine.flags, expected.machine.flags);
    EXPECT_EQ(actual.machine.data, expected.machine.data);
    EXPECT_EQ(actual.machine.stack, expected.machine.stack);
    EXPECT_FALSE(FirstDifference(expected.vectors, actual.vectors));
  }

  Address ExitFor(Ending ending) const {
    return AddressOf(arena_->harness) + kPageSize * (1 + static_cast<uint64_t>(ending));
  }

  static void SwapVectors(Assembler& code, Address save_to, Address load_from) {
    constexpr uint64_t kComponents = 0xe7;
    code.LoadConstant(kComponents, Register::kRax);
    code.LoadConstant(0, Register::kRdx);
    code.SaveExtendedState(save_to);
    code.Emit({0x48, 0x0f, 0xae, 0x2c, 0x25});  // xrstor
    code.Emit32(load_from.value());
  }

  static void SwapRegisters(Assembler& code, Address save_to, Address load_from) {
    for (uint8_t index = 0; index < kGeneralRegisterCount; ++index) {
      code.Store(Register{index}, save_to + 8 * index);
      code.Load(load_from + 8 * index, Register{index});
    }
  }

  void WriteHarness() {
    Assembler entry(AddressOf(arena_->harness));
    SwapVectors(entry, AddressOf(arena_->own_vectors), AddressOf(arena_->vectors));
    entry.Load(AddressOf(arena_->machine.flags), Register::kRax);
    entry.Emit({0x50, 0x9d});  // push rax; popf
    SwapRegisters(entry, AddressOf(arena_->own_registers), AddressOf(arena_->machine.registers));
    entry.Jump(site());
    Place(AddressOf(arena_->harness), entry.code());

    for (const Ending ending : {Ending::kFellThrough, Ending::kBranched, Ending::kMatched}) {
      Assembler exit(ExitFor(ending));
      exit.ClearByte(AddressOf(arena_->not_reached[static_cast<size_t>(ending)]));
      SwapRegisters(exit, AddressOf(arena_->machine.registers), AddressOf(arena_->own_registers));
      exit.Emit({0x9c, 0x58});  // pushf; pop rax
      exit.Store(Register::kRax, AddressOf(arena_->machine.flags));
      SwapVectors(exit, AddressOf(arena_->vectors), AddressOf(arena_->own_vectors));
      exit.Emit({0xc3});
      Place(ExitFor(ending), exit.code());
    }
  }

  Outcome Enter() {
    Bytes area(arena_->vectors.size());
    ToExtendedState(vectors_, area);
    Place(AddressOf(arena_->vectors), area);
    arena_->machine = start_;
    arena_->not_reached.fill(1);
    reinterpret_cast<void (*)()>(arena_->harness.data())();
    std::memcpy(area.data(), arena_->vectors.data(), area.size());
    const auto& marks = arena_->not_reached;
    return {static_cast<Ending>(std::find(marks.begin(), marks.end(), 0) - marks.begin()),
            arena_->machine, FromExtendedState(area)};
  }

  Arena* arena_ = nullptr;
  std::mt19937_64 random_{1};
  Machine start_{};
  VectorRegisters vectors_;
};

TEST_F(SearchStubTest, MovesRipRelativeOperands) {
  for (int round = 0; round < 8; ++round, Shuffle()) {
    for (const Bytes& instruction : {
             WithOffset({0x48, 0x8b, 0x0d}, site(), data(1)),                // mov to rcx
             WithOffset({0x48, 0x11, 0x05}, site(), data(2)),                // adc from rax
             WithOffset({0x4c, 0x8d, 0x3d}, site(), data(3)),                // lea
             WithOffset({0x80, 0x3d}, site(), data(4), {0x7f}),              // cmpb
             WithOffset({0x48, 0xc7, 0x05}, site(), data(5), {1, 2, 3, 4}),  // movq
             WithOffset({0xf0, 0x48, 0x0f, 0xc1, 0x0d}, site(), data(6)),    // lock xadd
             WithOffset({0x0f, 0x10, 0x1d}, site(), data(0)),                // movups
             WithOffset({0x50, 0x59, 0xf5, 0xff, 0x35}, site(), data(7)),    // push, pop, cmc, push
         }) {
      EXPECT_EQ(ExpectSameWhenMoved(instruction), Ending::kFellThrough);
    }
  }
}

TEST_F(SearchStubTest, MovesEveryConditionalJump) {
  for (uint8_t test = 0; test < 16; ++test) {
    const uint8_t short_form = 0x70 | test;
    const uint8_t long_form = 0x80 | test;
    int taken = 0;
    // Each condition is true for some of these flags and false for others.
    const std::array<uint64_t, 6> flags = {0, 0x1, 0x4, 0x40, 0x80, 0x800};
    for (const uint64_t flag : flags) {
      start().flags = 0x202 | flag;
      taken += ExpectSameWhenMoved({short_form, kBranchDistance - 2}) == Ending::kBranched ? 1 : 0;
      ExpectSameWhenMoved({0x3e, short_form, kBranchDistance - 3});
      ExpectSameWhenMoved(WithOffset({0x0f, long_form}, site(), branch_target()));
      ExpectSameWhenMoved(WithOffset({0x90, 0xf2, 0x0f, long_form}, site(), branch_target()));
    }
    EXPECT_GT(taken, 0);
    EXPECT_LT(taken, flags.size());
  }
}

TEST_F(SearchStubTest, MovesLoopsAndJrcxz) {
  for (const uint8_t opcode : {0xe0, 0xe1, 0xe2, 0xe3}) {
    for (const uint64_t count : {0UL, 1UL, 2UL, 1UL << 32, (1UL << 32) + 1}) {
      for (const uint64_t flags : {0x202, 0x242}) {
        start(Register::kRcx) = count;
        start().flags = flags;
        ExpectSameWhenMoved({opcode, kBranchDistance - 2});
        ExpectSameWhenMoved({0x67, opcode, kBranchDistance - 3});  // Counts in ecx.
        ExpectSameWhenMoved({opcode, kBranchDistance - 2, opcode, kBranchDistance - 4, opcode,
                             kBranchDistance - 6});
      }
    }
  }
}

TEST_F(SearchStubTest, MovesJumpsCallsAndReturns) {
  start(Register::kRax) = start(Register::kR12) = branch_target().value();
  start().data[0] = start().stack[24] = branch_target().value();
  start(Register::kRbx) = data(0).value();
  for (const Bytes& instruction : std::vector<Bytes>{
           {0xeb, kBranchDistance - 2},
           WithOffset({0xe9}, site(), branch_target()),
           WithOffset({0xff, 0x25}, site(), data(0)),
           {0xff, 0xe0},        // jmp *rax
           {0xff, 0x24, 0x24},  // jmp *(rsp)
           WithOffset({0xe8}, site(), branch_target()),
           WithOffset({0x90, 0x67, 0xe8}, site(), branch_target()),
           WithOffset({0xff, 0x15}, site(), data(0)),
           {0xff, 0xd0},              // call *rax
           {0x3e, 0x41, 0xff, 0xd4},  // notrack call *r12
           {0xff, 0x13},              // call *(rbx)
           {0xc3},
           {0xc2, 8, 0},
       }) {
    EXPECT_EQ(ExpectSameWhenMoved(instruction), Ending::kBranched);
  }
}

TEST_F(SearchStubTest, TrapsAtAnInstructionThatCannotMove) {
  const SearchStub stub = Build({0x90, 0x0f, 0x05}, {});
  ASSERT_EQ(stub.copies.size(), 2);
  EXPECT_EQ(stub.copies[1].original, site() + 1);
  EXPECT_EQ(stub.code.at(stub.copies[1].moved - (stub.after_match - stub.code.size())), 0xcc);
}

TEST_F(SearchStubTest, TestsEveryRegister) {
  EXPECT_TRUE(Matches({}));
  for (uint8_t index = 0; index < kGeneralRegisterCount; ++index, Shuffle()) {
    const Register name{index};
    SCOPED_TRACE(kRegisterNames[index]);
    EXPECT_TRUE(Matches({condition::RegisterEquals{static_cast<size_t>(name), start(name)}}));
    EXPECT_FALSE(Matches({condition::RegisterEquals{static_cast<size_t>(name), start(name) ^ 1}}));
    EXPECT_FALSE(
        Matches({condition::RegisterEquals{static_cast<size_t>(name), start(name) ^ (1UL << 63)}}));
  }
}

TEST_F(SearchStubTest, TestsWordsAtAnyAddress) {
  const uint64_t far_word = 0x8877665544332211;
  EXPECT_TRUE(Matches({condition::WordEquals{AddressOf(far_word), far_word}}));
  EXPECT_FALSE(Matches({condition::WordEquals{AddressOf(far_word), far_word ^ (1UL << 40)}}));
}

TEST_F(SearchStubTest, SumsAPageAsTheRecorderDoes) {
  std::mt19937_64 random(2);
  Bytes page(kPageSize);
  for (uint8_t& byte : page) byte = random();
  const condition::PageSumEquals sum{AddressOf(page[0]), PageSum(page)};
  EXPECT_TRUE(Matches({sum}));
  for (const size_t offset : {size_t{0}, kPageSize / 2, kPageSize - 1}) {
    page[offset] ^= 1;
    EXPECT_FALSE(Matches({sum})) << offset;
    page[offset] ^= 1;
  }
}

TEST_F(SearchStubTest, TestsEveryVectorWord) {
  const VectorRegisters actual = RunUnpatched({}).vectors;
  int words = 0;
  for (size_t part = 0; part < actual.parts.size(); ++part) {
    for (size_t offset = 0; offset < actual.parts[part].size(); offset += 8) {
      VectorRegisters other = actual;
      other.parts[part][offset] ^= 1;
      const auto word = FirstDifference(actual, other);
      if (!word) continue;
      SCOPED_TRACE(testing::Message() << "part " << part << ", offset " << offset);
      EXPECT_TRUE(Matches({*word}));
      EXPECT_FALSE(Matches({FirstDifference(other, actual).value()}));
      ++words;
    }
  }
  EXPECT_GE(words, 2 + 2 * 8 + 2 * 16);
}

TEST_F(SearchStubTest, NeedsAllOfTheMostConditions) {
  std::vector<Condition> conditions;
  for (size_t index = 0; index < kMaxConditions; index += 2) {
    const auto name = static_cast<Register>(index / 2 % kGeneralRegisterCount);
    conditions.emplace_back(condition::RegisterEquals{static_cast<size_t>(name), start(name)});
    conditions.emplace_back(condition::WordEquals{data(index % 7), start().data[index % 7]});
  }
  EXPECT_TRUE(Matches(conditions));
  for (size_t index = 0; index < conditions.size(); ++index) {
    std::vector<Condition> one_false = conditions;
    std::visit([](auto& test) { ++test.value; }, one_false[index]);
    EXPECT_FALSE(Matches(one_false)) << index;
  }
}

}  // namespace
}  // namespace flakerec::arch
