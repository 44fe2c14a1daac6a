#include "recorder/x86/search_stub.h"

#include <algorithm>
#include <array>
#include <cstring>

#include "recorder/x86/assembler.h"
#include "recorder/x86/instruction.h"
#include "recorder/x86/registers.h"
#include "recorder/x86/trapping_jump.h"

namespace flakerec::arch {
namespace {

// Each test leaves zero in rcx if it holds, since `lea` and `jrcxz` need no flags.
class TestWriter {
 public:
  TestWriter(Assembler& code, Address scratch) : code_(code), scratch_(scratch) {}

  Address saved_rcx() const { return scratch_; }

  void operator()(const condition::RegisterEquals& test) {
    const auto name = static_cast<Register>(test.index);
    if (name == Register::kRcx) return (*this)(condition::WordEquals{saved_rcx(), test.value});
    code_.LoadConstant(-test.value, Register::kRcx);
    code_.AddToRcx(name);
  }

  void operator()(const condition::WordEquals& test) {
    code_.Store(Register::kRax, saved_rax());
    code_.LoadRaxFromAnywhere(test.address);
    code_.LoadConstant(-test.value, Register::kRcx);
    code_.AddToRcx(Register::kRax);
    code_.Load(saved_rax(), Register::kRax);
  }

  void operator()(const condition::PageSumEquals& test) {
    constexpr uint8_t kWordsPerTurn = 8;  // Unrolled, since `loop` is slow.
    constexpr std::array kUsed = {Register::kRax, Register::kRdx, Register::kRsi, Register::kRdi};
    for (size_t index = 0; index < kUsed.size(); ++index)
      code_.Store(kUsed[index], saved_rax() + 8 * index);
    code_.LoadConstant(0, Register::kRax);
    code_.LoadConstant(-test.value, Register::kRdx);
    code_.LoadConstant(test.page.value(), Register::kRsi);
    code_.LoadConstant(kPageSize / 8 / kWordsPerTurn, Register::kRcx);
    const Address turn = code_.here();
    for (uint8_t offset = 0; offset < 8 * kWordsPerTurn; offset += 8) {
      code_.Emit({0x48, 0x8b, 0x7e, offset});  // mov offset(%rsi), %rdi
      code_.Emit({0x48, 0x8d, 0x04, 0x38});    // lea (%rax, %rdi), %rax
      code_.Emit({0x48, 0x8d, 0x14, 0x02});    // lea (%rdx, %rax), %rdx
    }
    code_.Emit({0x48, 0x8d, 0x76, 8 * kWordsPerTurn});                    // lea 64(%rsi), %rsi
    code_.Emit({0xe2, static_cast<uint8_t>(turn - (code_.here() + 2))});  // loop
    code_.AddToRcx(Register::kRdx);
    for (size_t index = 0; index < kUsed.size(); ++index)
      code_.Load(saved_rax() + 8 * index, kUsed[index]);
  }

  void operator()(const VectorWord& test) {
    const StatePart& part = StateParts()[test.part];
    const Address word = area() + part.offset + test.offset;
    if (test.part == 1) {
      code_.StoreUpperYmm(static_cast<int>(test.offset) / 16, word - test.offset % 16);
    } else if (test.part != 0) {
      SaveComponent(part.component);
    } else if (test.offset >= kFirstXmmOffset) {
      code_.StoreXmm(static_cast<int>(test.offset - kFirstXmmOffset) / 16, word - test.offset % 16);
    } else {
      code_.SaveX87(area());
    }
    for (uint64_t byte = 0; byte < sizeof test.mask; ++byte) {
      if ((test.mask >> (8 * byte) & 1) == 0) code_.ClearByte(word + byte);
    }
    (*this)(condition::WordEquals{word, test.value});
  }

 private:
  Address saved_rax() const { return scratch_ + 8; }
  Address saved_rdx() const { return scratch_ + 16; }
  Address area() const { return scratch_ + kPageSize; }

  void SaveComponent(uint32_t component) {
    code_.Store(Register::kRax, saved_rax());
    code_.Store(Register::kRdx, saved_rdx());
    code_.LoadConstant(uint64_t{1} << component, Register::kRax);
    code_.LoadConstant(0, Register::kRdx);
    code_.SaveExtendedState(area());
    code_.Load(saved_rax(), Register::kRax);
    code_.Load(saved_rdx(), Register::kRdx);
  }

  Assembler& code_;
  Address scratch_;
};

void CopyDisplaced(Address site, std::span<const uint8_t> site_code, Assembler& code,
                   std::vector<SearchStub::Copy>& copies) {
  size_t offset = 0;
  while (offset < kJumpSize) {
    copies.push_back({site + offset, code.here()});
    const auto rest = site_code.subspan(std::min(offset, site_code.size()));
    const auto instruction = Decode(rest, site + offset);
    if (!instruction || !code.Relocate(*instruction, rest)) return code.Breakpoint();
    if (!instruction->falls_through() || instruction->flow == Instruction::Flow::kCall) return;
    offset += instruction->size;
  }
  copies.push_back({site + offset, code.here()});
  code.Jump(site + offset);
}

}  // namespace

SearchStub BuildSearchStub(Address site, std::span<const uint8_t> site_code, Address entry,
                           std::span<const Condition> conditions, Address scratch,
                           bool counts_visits) {
  // The usual case falls straight through: the first test fails, and the displaced code follows.
  constexpr uint8_t kMissRoom = 112;
  SearchStub stub;
  Assembler code(entry);
  TestWriter tests(code, scratch);
  code.Store(Register::kRcx, tests.saved_rcx());
  if (counts_visits) {
    code.Load(scratch + kVisitCountOffset, Register::kRcx);
    code.Emit({0x48, 0x8d, 0x49, 1});  // lea 1(%rcx), %rcx
    code.Store(Register::kRcx, scratch + kVisitCountOffset);
  }
  if (conditions.empty()) {
    code.LoadConstant(0, Register::kRcx);
  } else {
    std::visit(tests, conditions.front());
  }
  code.Emit({0xe3, kMissRoom});  // jrcxz

  const Address miss = code.here();
  code.Load(tests.saved_rcx(), Register::kRcx);
  CopyDisplaced(site, site_code, code, stub.copies);
  stub.copies_end = code.here();
  while (code.here() < miss + kMissRoom) code.Breakpoint();

  for (const Condition& test : conditions.subspan(conditions.empty() ? 0 : 1)) {
    std::visit(tests, test);
    code.JumpUnlessRcxIsZero(miss);
  }
  code.Load(tests.saved_rcx(), Register::kRcx);
  code.Breakpoint();
  stub.after_match = code.here();
  stub.code = code.code();
  return stub;
}

Bytes BuildConditionTrap(Address entry, std::span<const Condition> conditions, Address scratch,
                         Address miss) {
  constexpr uint8_t kMissSize = 13;
  Assembler code(entry);
  TestWriter tests(code, scratch);
  code.Store(Register::kRcx, tests.saved_rcx());
  for (const Condition& test : conditions) {
    std::visit(tests, test);
    code.Emit({0xe3, kMissSize});  // jrcxz
    code.Load(tests.saved_rcx(), Register::kRcx);
    code.Jump(miss);
  }
  code.Load(tests.saved_rcx(), Register::kRcx);
  code.Breakpoint();
  return code.code();
}

std::vector<Address> SearchStubEntries(Address site) { return TrappingJumpTargets(site); }

uint64_t PageSum(std::span<const uint8_t> page) {
  uint64_t running = 0;
  uint64_t sum = 0;
  for (size_t offset = 0; offset < page.size(); offset += sizeof sum) {
    uint64_t word = 0;
    std::memcpy(&word, &page[offset], sizeof word);
    running += word;
    sum += running;
  }
  return sum;
}

}  // namespace flakerec::arch
