#include "recorder/x86/code_patterns.h"

#include <algorithm>
#include <cstring>
#include <string_view>

#include "recorder/x86/assembler.h"

namespace flakerec::arch {

bool CanRelocate(const Instruction& instruction, std::span<const uint8_t> code) {
  return Assembler(instruction.address).Relocate(instruction, code);
}

bool MayBranchTo(std::span<const uint8_t> code, Address page, std::span<const Address> entries) {
  for (size_t at = 0; at < kPageSize && at + 1 < code.size(); ++at) {
    const uint8_t opcode = code[at];
    const bool is_short = (opcode & 0xf0) == 0x70 || (opcode & 0xfc) == 0xe0 || opcode == 0xeb;
    const bool is_long =
        (opcode & 0xfe) == 0xe8 || ((opcode & 0xf0) == 0x80 && at > 0 && code[at - 1] == 0x0f);
    int32_t offset = code[at + 1] < 0x80 ? code[at + 1] : code[at + 1] - 0x100;
    if (is_long && at + kJumpSize <= code.size())
      std::memcpy(&offset, &code[at + 1], sizeof offset);
    const Address end = page + at + (is_long ? kJumpSize : 2);
    if ((is_short || is_long) &&
        std::find(entries.begin(), entries.end(), end + int64_t{offset}) != entries.end()) {
      return true;
    }
  }
  return false;
}

bool EndsWithCall(std::span<const uint8_t> code) {
  constexpr size_t kLongestCall = 8;
  for (size_t size = 2; size <= std::min(kLongestCall, code.size()); ++size) {
    const auto call = Decode(code.last(size), {});
    if (call && call->flow == Instruction::Flow::kCall && call->size == size) return true;
  }
  return false;
}

bool SetsFramePointer(std::span<const uint8_t> prologue) {
  constexpr std::array<uint8_t, 4> kPushAndSet = {0x55, 0x48, 0x89, 0xe5};
  return std::search(prologue.begin(), prologue.end(), kPushAndSet.begin(), kPushAndSet.end()) !=
         prologue.end();
}

Address RelativeOperand(const Instruction& instruction, std::span<const uint8_t> code) {
  int32_t displacement = 0;
  std::memcpy(&displacement, &code[instruction.rip_displacement_offset], sizeof displacement);
  return instruction.end() + int64_t{displacement};
}

std::vector<uint64_t> FindFixedCalls(std::span<const uint8_t> code,
                                     std::span<const uint32_t> numbers) {
  constexpr uint8_t kMoveToEax = 0xb8;
  constexpr size_t kMoveSize = 5;
  const std::string_view text(reinterpret_cast<const char*>(code.data()), code.size());
  std::vector<uint64_t> offsets;
  // The second byte of `syscall` is much the rarer.
  for (size_t end = text.find('\x05', kMoveSize + 1); end != std::string_view::npos;
       end = text.find('\x05', end + 1)) {
    const size_t offset = end - 1;
    if (code[offset] != 0x0f || code[offset - kMoveSize] != kMoveToEax) continue;
    uint32_t number = 0;
    std::memcpy(&number, &code[offset - sizeof number], sizeof number);
    if (std::ranges::count(numbers, number) != 0) offsets.push_back(offset);
  }
  return offsets;
}

}  // namespace flakerec::arch
