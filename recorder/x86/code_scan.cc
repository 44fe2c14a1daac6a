#include "recorder/x86/code_scan.h"

#include <emmintrin.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>
#include <optional>
#include <string_view>

#include "recorder/os/descriptor.h"
#include "recorder/x86/instruction.h"

namespace flakerec::arch {
namespace {

using Code = std::span<const uint8_t>;

constexpr uint8_t kLoadEax = 0xb8;
constexpr uint64_t kLoadEaxSize = 5;

bool IsCandidate(Code code, bool is_loader) {
  if (code.size() < 2 || code[0] != 0x0f) return false;
  const uint8_t second = code[1];
  const uint8_t third = code.size() > 2 ? code[2] : 0;
  // Offsets often hold the bytes of `sgdt (%rax)`, but code has no zero after it.
  const bool is_sgdt =
      third < 0xc0 && (third & 0x38) == 0 && (third != 0 || (code.size() > 3 && code[3] != 0));
  const int field = third < 0xc0 ? third >> 3 & 7 : -1;
  const bool is_xsave =
      (second == 0xae && (field == 4 || field == 6)) || (second == 0xc7 && field == 4);
  const bool is_stepped = is_xsave || (second == 0x03 && third >= 0xc0 && third != 0xff) ||
                          (second == 0x01 && (third == 0xfd || is_sgdt));
  return is_stepped || second == 0xa2 || second == 0x31 ||
         (second == 0x01 && (third == 0xd0 || third == 0xf9)) ||
         (second == 0xc7 && third >= 0xf0) || (second == 0x05 && is_loader);
}

// Of those that start in the first `size` bytes.
void AddCandidates(Code block, uint64_t size, uint64_t offset, bool is_loader,
                   std::vector<uint64_t>& candidates) {
  auto equal = [](__m128i bytes, uint8_t value) {
    return _mm_cmpeq_epi8(bytes, _mm_set1_epi8(static_cast<char>(value)));
  };
  auto load = [&](uint64_t at) {
    return _mm_loadu_si128(reinterpret_cast<const __m128i*>(block.data() + at));
  };
  auto consider = [&](uint64_t at) {
    if (IsCandidate(block.subspan(at), is_loader)) candidates.push_back(offset + at);
  };
  uint64_t at = 0;
  for (; at + sizeof(__m128i) < size; at += sizeof(__m128i)) {
    const __m128i second = load(at + 1);
    const __m128i opcodes = equal(second, 0xa2) | equal(second, 0x31) | equal(second, 0x01) |
                            equal(second, 0xc7) | equal(second, 0x03) | equal(second, 0xae) |
                            equal(second, 0x05);
    for (unsigned hits = _mm_movemask_epi8(equal(load(at), 0x0f) & opcodes); hits != 0;
         hits &= hits - 1) {
      consider(at + std::countr_zero(hits));
    }
  }
  for (; at < size; ++at) consider(at);
}

// The offsets of byte sequences that would be sites, if they are instructions.
std::vector<uint64_t> FindCandidates(Code file, FileRange range, bool is_loader, int descriptor) {
  constexpr uint64_t kBlockSize = 32 << 10;
  constexpr uint64_t kOverlap = 3;
  static std::array<uint8_t, kBlockSize + kOverlap> copy;
  std::vector<uint64_t> candidates;
  for (uint64_t at = range.offset; at < range.end(); at += kBlockSize) {
    Code block = file.subspan(at, std::min(copy.size(), file.size() - at));
    const auto room = std::span(copy).first(block.size());
    if (descriptor >= 0 && ReadAt(descriptor, at, room) == room.size()) block = room;
    AddCandidates(block, std::min(kBlockSize, range.end() - at), at, is_loader, candidates);
  }
  return candidates;
}

// Hand-written assembly keeps tables among its code, and patching one would change a result. So
// bytes without unwind information count as code only if they lead, sanely, to a jump or return.
bool ReadsAsCode(Code file, uint64_t at) {
  for (int count = 0; count < 256; ++count) {
    const auto instruction = Decode(file.subspan(at), Address());
    if (!instruction || instruction->flow == Instruction::Flow::kFaults) return false;
    if (!instruction->falls_through() || instruction->flow == Instruction::Flow::kSyscall) break;
    at += instruction->size;
  }
  return true;
}

std::optional<uint32_t> ConstantLoadedIntoEax(Code instruction) {
  if (instruction.size() == 2 && instruction[0] == 0x31 && instruction[1] == 0xc0) return 0;  // xor
  if (instruction.size() != kLoadEaxSize || instruction[0] != kLoadEax) return std::nullopt;
  uint32_t constant = 0;
  std::memcpy(&constant, &instruction[1], sizeof constant);
  return constant;
}

void ConfirmCandidates(ElfFile& elf, FileRange range, std::span<const uint64_t> candidates,
                       bool is_loader, CodeSites& sites) {
  const Code file = elf.bytes();
  uint64_t boundary = range.offset;
  for (const uint64_t candidate : candidates) {
    const auto function = elf.FunctionBefore(candidate);
    const bool in_function = function && function->Contains(candidate);
    if (function) boundary = std::max(boundary, in_function ? function->offset : function->end());

    size_t size = 0;
    uint64_t previous = boundary;
    std::optional<uint32_t> number;
    while ((size = InstructionSize(file.subspan(boundary))) != 0 && boundary + size <= candidate) {
      if (const auto constant = ConstantLoadedIntoEax(file.subspan(boundary, size)))
        number = constant;
      previous = boundary;
      boundary += size;
    }
    const auto instruction = size != 0 ? Decode(file.subspan(boundary), Address()) : std::nullopt;
    if (!instruction) continue;
    // The stepped ones are so rare that, outside a function, the bytes are more likely data. The
    // loader's are its spills.
    if (instruction->is_stepped
            ? in_function && !is_loader
            : instruction->trapped && (in_function || ReadsAsCode(file, boundary)))
      sites.untrappable.push_back({boundary, size});
    if (!is_loader || !in_function || boundary != candidate || !number) continue;
    if (instruction->flow == Instruction::Flow::kSyscall)
      sites.fixed_calls.push_back({boundary, *number});
    if (instruction->trapped == TrappedInstruction::kCpuid && previous + kLoadEaxSize == boundary &&
        file[previous] == kLoadEax) {
      sites.fixed_cpu_queries.push_back(previous);
    }
  }
}

void FindSpills(Code file, FileRange range, std::vector<CodeSites::Spill>& found) {
  // The resolver saves to 0x40(%rsp), loads its two arguments from 0x10(%rbx) and 8(%rbx), calls,
  // and restores from the same place.
  constexpr std::string_view kSaveTail = "\x24\x40\x48\x8b\x73\x10\x48\x8b\x7b\x08";
  constexpr std::string_view kRestore = "\x0f\xae\x6c\x24\x40";
  const std::string_view code(reinterpret_cast<const char*>(file.data() + range.offset),
                              range.size);
  for (size_t at = 3; at < code.size(); ++at) {
    const void* tail = memmem(&code[at], code.size() - at, kSaveTail.data(), kSaveTail.size());
    if (tail == nullptr) return;
    at = static_cast<const char*>(tail) - code.data();
    const std::string_view save = code.substr(at - 3, 3);
    const size_t restore = code.substr(at, 64).find(kRestore);
    if ((save == "\x0f\xae\x64" || save == "\x0f\xc7\x64") && restore != std::string_view::npos) {
      found.push_back({range.offset + at - 3, range.offset + at + restore});
    }
  }
}

// Fresh memory is zeros, which decode as an instruction that no compiler emits.
std::optional<Instruction> DecodePlausible(Code memory, uint64_t at) {
  const auto instruction = Decode(memory.subspan(at), Address(at));
  const bool is_plausible =
      instruction && (instruction->flow != Instruction::Flow::kFaults || instruction->is_padding) &&
      !(memory[at] == 0 && memory[at + 1] == 0);
  return is_plausible ? instruction : std::nullopt;
}

// Decoding falls into step with real code within a few instructions.
std::optional<TrappedInstruction> TrappedInPlausibleCode(Code memory, uint64_t candidate) {
  constexpr uint64_t kReach = 64;
  constexpr size_t kGap = 8;  // More zeros than a constant has come before code, and not within it.
  uint64_t at = candidate - std::min(candidate, kReach);
  for (uint64_t zeros = 0, byte = at; byte < candidate; ++byte) {
    zeros = memory[byte] == 0 ? zeros + 1 : 0;
    if (zeros > kGap) at = byte + 1;
  }
  std::optional<TrappedInstruction> found;
  while (at < candidate + kReach) {
    const auto instruction = DecodePlausible(memory, at);
    if (!instruction) return std::nullopt;
    at += instruction->size;
    if (at <= candidate) continue;
    if (!found && (!instruction->trapped || instruction->is_stepped)) return std::nullopt;
    if (!found) found = instruction->trapped;
    if (!instruction->falls_through()) break;
  }
  return found;
}

}  // namespace

std::set<TrappedInstruction> ScanGeneratedCode(std::span<const uint8_t> memory) {
  std::set<TrappedInstruction> found;
  for (const uint64_t candidate : FindCandidates(memory, {0, memory.size()}, false, -1)) {
    if (const auto trapped = TrappedInPlausibleCode(memory, candidate)) found.insert(*trapped);
  }
  return found;
}

CodeSites ScanCode(std::span<const uint8_t> file, bool is_loader, int descriptor) {
  CodeSites sites;
  auto elf = ElfFile::Parse(file);
  if (!elf) return sites;
  for (const FileRange& range : elf->Code()) {
    ConfirmCandidates(*elf, range, FindCandidates(file, range, is_loader, descriptor), is_loader,
                      sites);
    if (is_loader) FindSpills(file, range, sites.spills);
  }
  return sites;
}

}  // namespace flakerec::arch
