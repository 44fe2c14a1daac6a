#include "recorder/x86/code_scan.h"

#include <emmintrin.h>

#include <algorithm>
#include <bit>
#include <cstring>
#include <string_view>

#include "recorder/x86/instruction.h"

namespace flakerec::x86 {
namespace {

using Code = std::span<const uint8_t>;

bool LooksUntrappable(Code code, uint64_t at) {
  if (code[at] != 0x0f || at + 1 >= code.size()) return false;
  const uint8_t second = code[at + 1];
  const uint8_t third = at + 2 < code.size() ? code[at + 2] : 0;
  return second == 0xa2 || second == 0x31 || (second == 0x01 && (third == 0xd0 || third == 0xf9)) ||
         (second == 0xc7 && third >= 0xf0);
}

// The offsets of byte sequences that would be untrappable instructions, if they are instructions.
std::vector<uint64_t> FindCandidates(Code file, FileRange range) {
  std::vector<uint64_t> candidates;
  auto equal = [](__m128i bytes, uint8_t value) {
    return _mm_cmpeq_epi8(bytes, _mm_set1_epi8(static_cast<char>(value)));
  };
  auto load = [&](uint64_t at) {
    return _mm_loadu_si128(reinterpret_cast<const __m128i*>(file.data() + at));
  };
  uint64_t at = range.offset;
  for (; at + sizeof(__m128i) < range.end(); at += sizeof(__m128i)) {
    const __m128i second = load(at + 1);
    const __m128i opcodes =
        equal(second, 0xa2) | equal(second, 0x31) | equal(second, 0x01) | equal(second, 0xc7);
    for (unsigned hits = _mm_movemask_epi8(equal(load(at), 0x0f) & opcodes); hits != 0;
         hits &= hits - 1) {
      const uint64_t hit = at + std::countr_zero(hits);
      if (LooksUntrappable(file, hit)) candidates.push_back(hit);
    }
  }
  for (; at < range.end(); ++at) {
    if (LooksUntrappable(file, at)) candidates.push_back(at);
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

void FindUntrappable(ElfFile& elf, FileRange range, std::vector<FileRange>& found) {
  const Code file = elf.bytes();
  uint64_t boundary = range.offset;
  for (const uint64_t candidate : FindCandidates(file, range)) {
    const auto function = elf.FunctionBefore(candidate);
    const bool in_function = function && function->Contains(candidate);
    if (function) boundary = std::max(boundary, in_function ? function->offset : function->end());

    size_t size = 0;
    while ((size = InstructionSize(file.subspan(boundary))) != 0 && boundary + size <= candidate) {
      boundary += size;
    }
    if (size == 0) continue;
    const auto instruction = Decode(file.subspan(boundary), Address());
    if (instruction && instruction->trapped && (in_function || ReadsAsCode(file, boundary))) {
      found.push_back({boundary, size});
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

}  // namespace

CodeSites ScanCode(std::span<const uint8_t> file, bool is_loader) {
  CodeSites sites;
  auto elf = ElfFile::Parse(file);
  if (!elf) return sites;
  for (const FileRange& range : elf->Code()) {
    FindUntrappable(*elf, range, sites.untrappable);
    if (is_loader) FindSpills(file, range, sites.spills);
  }
  return sites;
}

}  // namespace flakerec::x86
