#include "recorder/history/code_cache.h"

#include <sys/mman.h>

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "recorder/tracee/buffer_state.h"
#include "recorder/x86/patch_stubs.h"

namespace flakerec::history {
namespace {

constexpr uint64_t kTrapsSize = 8 << 20;  // They come first.

template <class Value>
void EraseWithin(std::map<Address, Value>& map, AddressRange range) {
  map.erase(map.lower_bound(range.start), map.lower_bound(range.end()));
}

}  // namespace

CodeCache::CodeCache(ReplayProcess& process, Address code, arch::TranslationData data,
                     std::set<Address> sites, std::vector<arch::Operation>& operations)
    : process_(process),
      data_(data),
      sites_(std::move(sites)),
      operations_(operations),
      known_(process),
      code_{code, kCodeSize},
      next_trap_(code),
      next_copy_(code + kTrapsSize) {
  const Bytes miss = arch::LookupMiss(next_copy_, data);
  process.memory().Write(next_copy_, miss);
  const std::vector<Address> buckets(arch::TranslationData::kBuckets, next_copy_);
  process.memory().Write(data.bucket(Address()), {reinterpret_cast<const uint8_t*>(buckets.data()),
                                                  buckets.size() * sizeof(Address)});
  next_copy_ += miss.size();
  miss_ = next_copy_ - 1;
}

// Code that can change with no event has no copies.
std::span<const uint8_t> CodeCache::CodeAt(Address address) {
  const auto [page, is_new] = pages_.try_emplace(address.PageStart());
  const KernelMapping* mapping = is_new ? process_.MappingAt(address) : nullptr;
  if (mapping != nullptr && !mapping->shared && !code_.Contains(address) &&
      (mapping->protection & (PROT_EXEC | PROT_WRITE)) == PROT_EXEC) {
    page->second = process_.memory().Read({page->first, kPageSize + arch::kMostBlockBytes});
  }
  const auto rest =
      std::span(page->second).subspan(std::min(address - page->first, page->second.size()));
  return rest.first(std::min(rest.size(), arch::kMostBlockBytes));
}

Address CodeCache::Link(Address original) {
  if (const auto found = entries_.find(original);
      found != entries_.end() && !found->second.copy.is_null()) {
    return found->second.copy;
  }
  std::vector<Address>& traps = traps_by_target_[original.value()];
  if (!traps.empty()) return traps.front();
  if (next_trap_ - code_.start + kPageSize > kTrapsSize)
    throw std::runtime_error("the test runs too much code to be traced");
  if (next_trap_ - code_.start < kPageSize ? next_trap_ == code_.start
                                           : next_trap_.value() % kPageSize < arch::kJumpSize) {
    process_.memory().Write(next_trap_,
                            Bytes(kPageSize + arch::kJumpSize, arch::TranslationTrap().front()));
  }
  traps.push_back(next_trap_);
  targets_by_trap_[next_trap_.value()] = original;
  return std::exchange(next_trap_, next_trap_ + arch::kJumpSize);
}

Block CodeCache::Describe(Address original, arch::Translation translation) {
  const CodePatches& patches = process_.patches();
  const auto in_program = [&](Address address) {
    return patches.ProgramAddress(address).value_or(address);
  };
  Block block;
  block.start = in_program(original);
  block.end = translation.end;
  block.words = translation.words;
  block.exit_word = translation.exit_word;
  block.exit = translation.exit;
  block.role = known_.RoleAt(original);
  block.is_hidden = known_.IsHidden(block.start);
  const arch::LoggedOperation& last = translation.operations.back();
  block.is_trampoline = translation.operations.size() <= 2 &&
                        last.operation.kind == arch::Operation::Kind::kJump &&
                        last.operation.loads && last.word == 0;
  block.is_buffers = kBufferCodeRange.Contains(original);
  block.scratch_register = translation.scratch_register;
  block.log_register = translation.log_register;
  for (const arch::Translation::Copy& copy : translation.copies) {
    const auto [first, is_new] = first_operations_.try_emplace(copy.original, operations_.size());
    for (uint32_t index = first->second; block.entries.size() < copy.operations; ++index) {
      const arch::LoggedOperation& logged = translation.operations[block.entries.size()];
      if (is_new) operations_.emplace_back(logged.operation).code = in_program(copy.original);
      block.entries.push_back({logged.displacement, index, first->second, logged.word,
                               logged.count_word, logged.is_thread_local});
    }
  }
  block.instructions = std::move(translation.copies);
  return block;
}

// Returns where it may go next.
std::vector<Address> CodeCache::AddCopy(Address original) {
  if (code_.end() - next_copy_ < 4 * kPageSize)
    throw std::runtime_error("the test runs too much code to be traced");
  const Address running = process_.patches().RunningAddress(original);
  const Address entry = next_copy_ + arch::kLookupHeaderSize;
  const Address body = entry + (sites_.contains(original) ? arch::kJumpSize : 0);
  entries_[original] = {entry, original + 1};
  std::optional<arch::Translation> translation =
      arch::Translate({running, CodeAt(running), static_cast<uint32_t>(blocks_.size()),
                       process_.patches().ProgramAddress(running).has_value(),
                       [&](Address address) { return sites_.contains(address); },
                       [&](Address target) { return Link(target); }},
                      body, data_);
  if (!translation) {
    entries_[original].copy = Address();
    return {};
  }
  if (running == original) entries_[original].end = translation->end;

  const Address bucket = data_.bucket(original);
  Address& first = first_headers_.try_emplace(bucket, code_.start + kTrapsSize).first->second;
  for (const Bytes& code :
       {arch::LookupHeader(original, next_copy_, first, data_),
        body != entry ? arch::JumpCode(entry, body) : Bytes(), translation->code}) {
    unwritten_.insert(unwritten_.end(), code.begin(), code.end());
  }
  first = std::exchange(next_copy_, body + translation->code.size());
  process_.memory().Store(bucket, first);
  for (const Address trap : std::exchange(traps_by_target_[original.value()], {}))
    process_.memory().Write(trap, arch::JumpCode(trap, entry));
  std::vector<Address> successors = std::move(translation->successors);
  blocks_.push_back(Describe(running, std::move(*translation)));
  blocks_.back().copy = AddressRange::Between(body, next_copy_);
  return successors;
}

std::optional<Address> CodeCache::EntryOf(Address original) {
  constexpr int kMostAtOnce = 16;  // They take about as long as the stop that each might save.
  std::deque<Address> wanted = {original};
  for (int count = 0; count < kMostAtOnce && !wanted.empty(); wanted.pop_front()) {
    if (entries_.contains(wanted.front())) continue;
    ++count;
    for (const Address next : AddCopy(wanted.front())) wanted.push_back(next);
  }
  if (!unwritten_.empty()) process_.memory().Write(next_copy_ - unwritten_.size(), unwritten_);
  unwritten_.clear();
  const Address copy = entries_.at(original).copy;
  return copy.is_null() ? std::nullopt : std::optional(copy);
}

std::optional<Address> CodeCache::TargetOf(Address trap) const {
  if (trap == miss_) return process_.memory().Load<Address>(data_.jump_target());
  const auto found = targets_by_trap_.find(trap.value());
  return found != targets_by_trap_.end() ? std::optional(found->second) : std::nullopt;
}

void CodeCache::Forget(AddressRange range) {
  const auto widened = [&](uint64_t size) {
    return AddressRange::Between(range.start - std::min(size, range.start.value()), range.end());
  };
  if (range.size >= kPageSize) known_.NoteNewCode();
  EraseWithin(pages_, widened(kPageSize + arch::kMostBlockBytes));
  EraseWithin(first_operations_, range);
  for (auto entry = entries_.lower_bound(widened(arch::kMostBlockBytes).start);
       entry != entries_.end() && entry->first < range.end();) {
    const auto [copy, end] = entry->second;
    if (end <= range.start) {
      ++entry;
      continue;
    }
    if (!copy.is_null()) {
      process_.memory().Write(copy, arch::TranslationTrap());
      traps_by_target_[entry->first.value()].push_back(copy);
      targets_by_trap_[copy.value()] = entry->first;
    }
    entry = entries_.erase(entry);
  }
}

const Block* CodeCache::BlockAround(Address address) const {
  const auto found = std::ranges::partition_point(
      blocks_, [&](const Block& block) { return block.copy.end() <= address; });
  return found != blocks_.end() && found->copy.Contains(address) ? &*found : nullptr;
}

}  // namespace flakerec::history
