#include "recorder/point/search_target.h"

#include <algorithm>
#include <cstring>
#include <numeric>

#include "recorder/os/hex.h"
#include "recorder/x86/abi.h"
#include "recorder/x86/extended_state.h"
#include "recorder/x86/register_roles.h"

namespace flakerec {
namespace {

// The stub traps at this many first visits whatever the state, to see which registers vary.
constexpr size_t kVisitsToWatch = 2;
constexpr size_t kWordsPerMiss = 3;  // Several, as any one may also match at other moments.
constexpr size_t kMaxPageSums = 4;   // Each takes the stub a thousand instructions.

uint64_t WordAt(const Bytes& bytes, size_t offset) {
  uint64_t word = 0;
  if (offset + sizeof word <= bytes.size()) std::memcpy(&word, &bytes[offset], sizeof word);
  return word;
}

std::string Differs(const std::string& what, uint64_t recorded, uint64_t replayed) {
  return what + " is " + Hex(replayed) + ", recorded " + Hex(recorded);
}

}  // namespace

SearchTarget::SearchTarget(const point::State& state, const PageHashes& hashes,
                           arch::condition::WordEquals given)
    : state_(state), hashes_(hashes), given_(given), last_seen_samples_(state.samples.size()) {
  register_order_.resize(arch::GeneralRegisters(state.registers).size());
  std::iota(register_order_.begin(), register_order_.end(), 0);
}

std::vector<arch::Condition> SearchTarget::Conditions() const {
  if (first_visits_.size() < kVisitsToWatch) return {given_};
  std::vector<arch::Condition> conditions = learnt_;
  for (const size_t index : register_order_)
    conditions.emplace_back(arch::condition::RegisterEquals{index, state_.registers[index]});
  conditions.emplace_back(given_);
  conditions.insert(conditions.end(), page_sums_.begin(), page_sums_.end());
  return conditions;
}

void SearchTarget::Learn(const arch::Condition& condition) {
  learnt_.insert(learnt_.begin(), condition);
  if (learnt_.size() + register_order_.size() + 1 + kMaxPageSums > arch::kMaxConditions)
    learnt_.pop_back();
  ++revision_;
}

bool SearchTarget::RegistersMatch(const Registers& registers) {
  if (first_visits_.size() < kVisitsToWatch) {
    first_visits_.push_back(registers);
    // The test that rejects most often goes first: a register that keeps changing, or else is
    // wrong.
    auto rank = [&](size_t index) {
      return (first_visits_.front()[index] != registers[index] ? 2 : 0) +
             (registers[index] != state_.registers[index] ? 1 : 0);
    };
    std::stable_sort(register_order_.begin(), register_order_.end(),
                     [&](size_t left, size_t right) { return rank(left) > rank(right); });
    if (first_visits_.size() == kVisitsToWatch) ++revision_;
  }
  // The flags do not count: those that an instruction leaves undefined differ between CPUs.
  for (size_t index = 0; index < register_order_.size(); ++index) {
    if (registers[index] == state_.registers[index]) continue;
    nearest_miss_ = Differs(arch::RegisterName(index), state_.registers[index], registers[index]);
    return false;
  }
  return true;
}

bool SearchTarget::SamplesMatch(const Memory& memory, const Overlay& overlay) {
  // A word that changed since the last miss is most likely the loop's counter.
  std::vector<arch::condition::WordEquals> changing;
  std::vector<arch::condition::WordEquals> steady;
  for (size_t index = 0; index < state_.samples.size(); ++index) {
    const PageContents& sample = state_.samples[index];
    Bytes now = memory.Read({sample.page, sample.bytes.size()});
    overlay.ApplyTo(sample.page, now);
    for (size_t offset = 0; now != sample.bytes && offset < now.size(); offset += 8) {
      const arch::condition::WordEquals word{sample.page + offset, WordAt(sample.bytes, offset)};
      const uint64_t actual = WordAt(now, offset);
      if (actual == word.value || overlay.Overlaps({word.address, 8})) {
        continue;
      }
      if (changing.empty() && steady.empty()) {
        nearest_miss_ = Differs("the word at " + Hex(word.address), word.value, actual);
      }
      const bool changed =
          !last_seen_samples_[index].empty() && WordAt(last_seen_samples_[index], offset) != actual;
      (changed ? changing : steady).push_back(word);
    }
    last_seen_samples_[index] = std::move(now);
  }
  const auto& words = changing.empty() ? steady : changing;
  const size_t count = std::min(words.size(), kWordsPerMiss);
  for (size_t nth = 1; nth <= count; ++nth) Learn(words[nth * words.size() / count - 1]);
  return words.empty();
}

// With part of memory unchecked, only the same flags prove that the thread takes the same branches.
bool SearchTarget::FlagsMatch(const Registers& registers) {
  constexpr uint64_t kMaxMisses = 10'000;  // Each is a trap, in a loop that may never end.
  const uint64_t recorded = arch::BranchFlags(state_.registers);
  const uint64_t replayed = arch::BranchFlags(registers);
  if (recorded == replayed) return true;
  nearest_miss_ = Differs(arch::kFlagsName, recorded, replayed);
  stuck_ = ++repeatable_misses_ > kMaxMisses;
  return false;
}

// Now and then, compares all memory at two misses in a row. If it is the same, the thread is stuck.
void SearchTarget::CheckForProgress(Tracee& tracee, const Memory& memory) {
  constexpr uint64_t kMissesPerCheck = 1024;  // A check hashes all memory twice.
  const uint64_t phase = ++repeatable_misses_ % kMissesPerCheck;
  if (repeatable_misses_ < kMissesPerCheck || phase > 1) return;
  const uint64_t hash = hashes_.HashCurrentContents(tracee.id(), memory);
  stuck_ = phase == 1 && hash == contents_hash_;
  contents_hash_ = hash;
}

bool SearchTarget::Matches(const Registers& registers, Tracee& tracee, const Memory& memory,
                           const Overlay& overlay) {
  if (registers.ip() != site() || memory.Load<uint64_t>(given_.address) != given_.value ||
      !RegistersMatch(registers)) {
    return false;
  }
  if (const auto word =
          arch::FirstDifference(state_.vector_registers, tracee.ReadVectorRegisters())) {
    nearest_miss_ = std::string("the ") + arch::StateParts()[word->part].feature +
                    " state differs at offset " + std::to_string(word->offset) + ", recorded " +
                    Hex(word->value);
    if (arch::StateParts()[word->part].size != 0) Learn(*word);
    return false;
  }
  if (!SamplesMatch(memory, overlay)) return false;
  if (state_.basis == point::State::Basis::kSamples) return true;
  if (state_.basis == point::State::Basis::kEndlessLoop) return FlagsMatch(registers);
  const auto mismatch = hashes_.FindMismatch(tracee.id(), memory, overlay, last_differing_page_);
  if (!mismatch) return true;
  last_differing_page_ = mismatch->page;
  nearest_miss_ = Differs("the hash of the page at " + Hex(mismatch->page), mismatch->recorded,
                          mismatch->actual.value_or(0));
  // The stub would sum the patch along with the page.
  if (mismatch->actual && !overlay.Overlaps({mismatch->page, kPageSize}) &&
      first_visits_.size() == kVisitsToWatch) {
    page_sums_.push_front({mismatch->page, mismatch->recorded_sum});
    if (page_sums_.size() > kMaxPageSums) page_sums_.pop_back();
    ++revision_;
  }
  CheckForProgress(tracee, memory);
  return false;
}

}  // namespace flakerec
