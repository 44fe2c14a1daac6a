#include "recorder/probe/probe_map.h"

#include <sys/mman.h>

#include <algorithm>
#include <string_view>
#include <utility>

#include "recorder/os/proc.h"
#include "recorder/probe/system_libraries.h"

namespace flakerec {
namespace {

using Base = arch::Instruction::Base;
using Flow = arch::Instruction::Flow;

}  // namespace

ProbeMap::Mapping* ProbeMap::MappingAt(ThreadId thread, Address address) {
  const auto next = mappings_.upper_bound(address);
  if (next != mappings_.begin() && std::prev(next)->second.window.range.Contains(address))
    return &std::prev(next)->second;
  std::optional<FileWindow> window = locate_(address);
  if (!window) return nullptr;
  for (const KernelMapping& found : ReadMappings(thread)) {
    if (!found.range.Contains(address)) continue;
    const auto range = AddressRange::Between(std::max(found.range.start, window->range.start),
                                             std::min(found.range.end(), window->range.end()));
    window->offset += range.start - window->range.start;
    window->range = range;
    const std::string name = window->path.substr(window->path.rfind('/') + 1);
    const bool is_code = (found.protection & (PROT_EXEC | PROT_WRITE)) == PROT_EXEC;
    if (Knows(range)) return nullptr;
    return &(mappings_[range.start] = {
                 *window,
                 {(found.protection & PROT_WRITE) != 0, IsSystemLibrary(name)},
                 name.starts_with("ld-"),
                 NameOfFile(name),
                 is_code ? std::make_unique<CodeFile>(window->descriptor) : nullptr});
  }
  return nullptr;
}

ProbeMap::Mapping* ProbeMap::CodeAt(ThreadId thread, Address address) {
  Mapping* mapping = MappingAt(thread, address);
  return mapping != nullptr && mapping->code && mapping->code->is_usable(mapping->window.descriptor)
             ? mapping
             : nullptr;
}

std::optional<ProbeMap::Data> ProbeMap::DataAt(ThreadId thread, Address address) {
  const Mapping* mapping = MappingAt(thread, address);
  return mapping != nullptr ? std::optional(mapping->data) : std::nullopt;
}

std::optional<Probe::Kind> ProbeMap::KindOf(Mapping& mapping, const arch::Instruction& instruction,
                                            bool wants_plain_accesses) {
  using enum Probe::Kind;
  if (instruction.flow == Flow::kCall) return instruction.target ? kCall : kIndirect;
  if (instruction.flow == Flow::kJump && !instruction.target) return kIndirect;
  if (instruction.flow != Flow::kNext || instruction.is_repeated || mapping.is_loader ||
      !(instruction.is_atomic || wants_plain_accesses)) {
    return std::nullopt;
  }
  const bool is_system = mapping.data.is_system;
  switch (instruction.memory_base) {
    case Base::kNone:
    case Base::kSegment:
      return std::nullopt;
    case Base::kCode:
      if (is_system || !mapping.code->ReachesWritableData(instruction)) return std::nullopt;
      break;
    case Base::kFramePointer:
      if (!mapping.code->UsesFramePointer(instruction.address.value())) break;
      [[fallthrough]];
    case Base::kStackPointer:
      if (is_system) return std::nullopt;
      return instruction.is_atomic ? kAccess : kOwnFrame;
    case Base::kOther:
      break;
  }
  return kAccess;
}

void ProbeMap::Add(Mapping& mapping, arch::Instruction instruction, Probe::Kind kind) {
  const uint64_t offset = instruction.address.value();
  // Locks and `free` tell which of the other accesses race.
  const bool is_plain =
      (kind == Probe::Kind::kAccess || kind == Probe::Kind::kOwnFrame) && !instruction.is_atomic;
  if (is_plain && skips_(mapping.name + offset)) return;
  const auto code = mapping.code->BytesAt(offset).first(instruction.size);
  instruction.address = mapping.AddressOf(offset);
  if (instruction.target) instruction.target = mapping.AddressOf(instruction.target->value());
  by_address_[instruction.address] = probes_.size();
  changed_.push_back(probes_.size());
  probes_.push_back({probes_.size(), mapping.name + offset, kind, instruction,
                     Bytes(code.begin(), code.end()), mapping.data.is_system,
                     kind != Probe::Kind::kOwnFrame});
}

bool ProbeMap::Explore(ThreadId thread, Address start, bool is_indirect) {
  Mapping* mapping = CodeAt(thread, start);
  if (mapping == nullptr) return false;
  const std::vector<arch::Instruction> found = mapping->code->Walk(mapping->OffsetOf(start));
  // The C library guards its own data. It touches the program's in leaves such as memcpy, which
  // are reached through a table.
  const bool wants_plain_accesses =
      !mapping->data.is_system ||
      (is_indirect && std::ranges::none_of(found, [](const arch::Instruction& instruction) {
         return instruction.flow == Flow::kCall || instruction.flow == Flow::kSyscall ||
                instruction.is_atomic;
       }));
  for (const arch::Instruction& instruction : found) {
    const Address address = mapping->AddressOf(instruction.address.value());
    Drop({address + 1, instruction.size - 1U});
    if (!mapping->window.range.Contains(address) ||
        mapping->code->IsInsideInstruction(instruction.address.value())) {
      continue;
    }
    if (instruction.address.value() == mapping->code->start_of_free()) {
      Add(*mapping, instruction, Probe::Kind::kFree);
    } else if (const auto kind = KindOf(*mapping, instruction, wants_plain_accesses)) {
      Add(*mapping, instruction, *kind);
    }
  }
  return !found.empty();
}

uint64_t ProbeMap::NameOfFile(const std::string& path) {
  return std::hash<std::string>()(path.substr(path.rfind('/') + 1));
}

void ProbeMap::AddKnown(ThreadId thread, Address address) {
  Mapping* mapping = At(address) == nullptr ? CodeAt(thread, address) : nullptr;
  if (mapping == nullptr) return;
  const uint64_t offset = mapping->OffsetOf(address);
  if (const auto instruction = arch::Decode(mapping->code->BytesAt(offset), Address(offset)))
    Add(*mapping, *instruction,
        offset == mapping->code->start_of_free() ? Probe::Kind::kFree : Probe::Kind::kAccess);
}

void ProbeMap::ExploreCaller(ThreadId thread, Address word, bool frame_is_shared) {
  Mapping* mapping = CodeAt(thread, word);
  const auto function =
      mapping != nullptr ? mapping->code->CallerAt(mapping->OffsetOf(word)) : std::nullopt;
  if (!function) return;
  const AddressRange range{mapping->AddressOf(function->offset), function->size};
  Explore(thread, range.start);
  for (auto entry = by_address_.lower_bound(range.start);
       frame_is_shared && entry != by_address_.end() && range.Contains(entry->first); ++entry) {
    if (!std::exchange(probes_[entry->second].is_enabled, true)) changed_.push_back(entry->second);
  }
}

void ProbeMap::Drop(AddressRange range) {
  for (auto entry = by_address_.lower_bound(range.start);
       entry != by_address_.end() && range.Contains(entry->first);
       entry = by_address_.erase(entry)) {
    probes_[entry->second].is_enabled = false;
    changed_.push_back(entry->second);
  }
}

bool ProbeMap::Knows(AddressRange range) const {
  const auto next = mappings_.lower_bound(range.end());
  return next != mappings_.begin() && std::prev(next)->second.window.range.Overlaps(range);
}

void ProbeMap::Forget(AddressRange range) {
  std::erase_if(mappings_, [&](const auto& entry) {
    const AddressRange known = entry.second.window.range;
    if (known.Overlaps(range)) Drop(known);
    return known.Overlaps(range);
  });
}

const Probe* ProbeMap::At(Address address) const {
  const auto found = by_address_.find(address);
  return found == by_address_.end() ? nullptr : &probes_[found->second];
}

}  // namespace flakerec
