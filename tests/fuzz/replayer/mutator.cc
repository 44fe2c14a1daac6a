#include "tests/fuzz/replayer/mutator.h"

#include <sys/mman.h>

#include <algorithm>
#include <csignal>
#include <type_traits>

#include "recorder/replay/injection.h"
#include "recorder/x86/assembler.h"
#include "recorder/x86/registers.h"
#include "tests/fuzz/replayer/fields.h"

namespace flakerec::fuzz {
namespace {

constexpr std::array<uint64_t, 10> kEdges = {0,
                                             1,
                                             ~uint64_t{0},
                                             ~uint64_t{0} - kPageSize + 1,
                                             0x7ffffffff000,
                                             0xffffffffff600000,
                                             kInjectedData.start.value(),
                                             kInjectedCode.start.value(),
                                             kBufferCodeRange.start.value(),
                                             preload::kScratchAddress};

constexpr std::array kTexts = {"", "/", "/../../bait", "bait", "/a\x1b]0;b\a", "\xff\xc2\x9b\n"};

// Each leaves the general registers as they were. rax holds a data selector, and the stack holds
// flags and then a far pointer to the next instruction.
const std::vector<Bytes>& StateChanges() {
  static const std::vector<Bytes> kChanges = {
      {0x48, 0xff, 0x6c, 0x24, 0x08},        // ljmp *8(%rsp), with a 64-bit offset on Intel
      {0xff, 0x6c, 0x24, 0x18},              // ljmp *24(%rsp), into 32-bit mode
      {0x8e, 0xd8, 0x8e, 0xc0, 0x8e, 0xd0},  // mov %eax to %ds, %es and %ss
      {0x8e, 0xe0, 0x8e, 0xe8},              // mov %eax to %fs and %gs
      {0xff, 0x34, 0x24, 0x9d},              // push (%rsp); popf
      {0x0f, 0x01, 0xef},                    // wrpkru
      {0xcd, 0x80},                          // int $0x80
      {0x0f, 0x34},                          // sysenter
      {0xf1},                                // int1
      {0xeb, 0xfe}};                         // A loop.
  return kChanges;
}

template <class Variant, size_t... kIndexes>
Variant DefaultOfKind(size_t index, std::index_sequence<kIndexes...> /*all*/) {
  return std::array{Variant(std::in_place_index<kIndexes>)...}[index];
}

}  // namespace

uint64_t Mutator::NumberLike(uint64_t number) {
  constexpr size_t kRemembered = 64;
  if (replaced_numbers_.size() < kRemembered) replaced_numbers_.push_back(number);
  const std::array choices = {Pick(kEdges),
                              std::exchange(Pick(replaced_numbers_), number),
                              Below(16),
                              uint64_t{1} << Below(64),
                              number ^ uint64_t{1} << Below(64),
                              number + Below(17) - 8,
                              number + (Below(9) - 4) * kPageSize};
  return Pick(choices);
}

template <class Value>
void Mutator::Change(Value& value) {
  if constexpr (std::is_same_v<Value, bool>) {
    value = !value;
  } else if constexpr (std::is_same_v<Value, ThreadId> || std::is_same_v<Value, FileId> ||
                       std::is_integral_v<Value>) {
    value = static_cast<Value>(NumberLike(static_cast<uint64_t>(value)));
  } else if constexpr (std::is_enum_v<Value>) {
    value = static_cast<Value>(Below(4));
  } else {
    std::apply(
        [&](auto&... field) {
          [[maybe_unused]] uint64_t left = Below(std::max<size_t>(sizeof...(field), 1));
          ((left-- == 0 ? Change(field) : void()), ...);
        },
        Fields(value));
  }
}

void Mutator::Change(Address& address) { address = Address(NumberLike(address.value())); }

void Mutator::Change(Bytes& bytes) {
  if (bytes.empty() || Below(4) == 0)
    return bytes.resize(Below(2 * bytes.size() + kPageSize) >> Below(12), Below(256));
  const uint64_t word = NumberLike(Pick(bytes));
  const Bytes part = Below(4) == 0 ? Pick(StateChanges())
                                   : Bytes(BytesOf(word).begin(), BytesOf(word).end() - Below(8));
  const size_t offset = Below(bytes.size());
  std::copy_n(part.begin(), std::min(part.size(), bytes.size() - offset), &bytes[offset]);
}

void Mutator::Change(std::string& text) {
  text = Below(8) == 0 ? std::string(Below(8192), '/') : Pick(kTexts);
}

template <class Element>
void Mutator::Change(std::vector<Element>& list) {
  const uint64_t choice = Below(8);
  if (list.empty() || choice == 0) return Change(list.emplace_back());
  if (choice > 2) return Change(Pick(list));
  const auto place = list.begin() + Below(list.size());
  choice == 1 ? list.erase(place) : list.insert(place, Element(Pick(list)));
}

template <class Element, size_t kLength>
void Mutator::Change(std::array<Element, kLength>& list) {
  Change(Pick(list));
}

template <class Value>
void Mutator::Change(std::optional<Value>& value) {
  if (value && Below(4) == 0) return value.reset();
  Change(value ? *value : value.emplace(Value()));
}

template <class... Kinds>
void Mutator::Change(std::variant<Kinds...>& value) {
  if (Below(8) == 0) {
    value = DefaultOfKind<std::variant<Kinds...>>(Below(sizeof...(Kinds)),
                                                  std::index_sequence_for<Kinds...>());
  }
  std::visit([&](auto& kind) { Change(kind); }, value);
}

// First a kind and then an event of it, or the rare kinds would hardly ever change.
size_t Mutator::PickEvent(const std::vector<Event>& events) {
  const size_t kind = Below(std::variant_size_v<EventBody>);
  std::vector<size_t> matching;
  for (size_t index = 0; index < events.size(); ++index) {
    if (events[index].body.index() == kind) matching.push_back(index);
  }
  return matching.empty() ? Below(events.size()) : Pick(matching);
}

void Mutator::Rearrange(std::vector<Event>& events) {
  const auto place = events.begin() + PickEvent(events);
  Event& other = events[PickEvent(events)];
  switch (Below(4)) {
    case 0:
      events.insert(place, Event(other));
      return;
    case 1:
      if (events.size() > 1) events.erase(place);
      return;
    case 2:
      return std::swap(*place, other);
    default:
      if (other.effects.empty()) return;
      place->effects.push_back(Pick(other.effects));
      return Change(place->effects.back());
  }
}

// Random code diverges at once. This comes with the events that make it faithful, so that later
// effects meet the state that it leaves.
void Mutator::AddStrangeCode(std::vector<Event>& events) {
  constexpr AddressRange kPage{Address(0x10000), kPageSize};
  constexpr Address kStack = kPage.start + kPageSize / 2;
  constexpr Address kPath = kStack + 64;
  const auto entry = std::find_if(events.begin() + Below(events.size()), events.end(), [](auto& e) {
    return std::holds_alternative<event::SyscallEntry>(e.body);
  });
  if (entry == events.end()) return;
  const Registers original = std::get<event::SyscallEntry>(entry->body).registers;

  arch::Assembler code(kPage.start);
  code.Emit(Pick(StateChanges()));
  Registers start;
  start.set_ip(kPage.start);
  start[Register::kRax] = 0x2b;
  start[Register::kRbx] = start[Register::kRdi] = kPath.value();
  start[Register::kRsp] = kStack.value();
  Registers end = start;
  end.set_ip(code.here());
  code.Emit({0x0f, 0x0b});  // ud2
  const std::array<uint64_t, 4> stack = {random_() & 0x244ed5, end.ip().value(), 0x33,
                                         end.ip().value() | uint64_t{0x23} << 32};
  const Event arrange{
      entry->thread,
      event::Change(),
      {effect::Map{kPage, PROT_READ | PROT_WRITE | PROT_EXEC, false, {}, 0},
       effect::WriteMemory{kPage.start, code.code()},
       effect::WriteMemory{kStack, Bytes(BytesOf(stack).begin(), BytesOf(stack).end())},
       effect::WriteMemory{kPath, Bytes(bait_path_.begin(), bait_path_.end())},
       effect::SetRegisters{start}},
      {}};
  const Event run{entry->thread,
                  event::Fault{SIGILL, ILL_ILLOPN, end.ip(), end},
                  {effect::Protect{kPage, PROT_READ}, effect::SetRegisters{original}},
                  {}};
  events.insert(entry + 1, {arrange, run});
}

void Mutator::ChangeStoredFile(Specimen& specimen) {
  if (specimen.files.empty()) return;
  // The first is the program, and its headers and DWARF are at its two ends.
  const auto& [id, file] = *specimen.files.begin();
  for (uint64_t count = 1 + Below(8); count > 0 && file.size > 0; --count) {
    const uint64_t distance = Below(file.size) >> Below(6);
    specimen.changed_bytes[id][Below(4) == 0 ? distance : file.size - 1 - distance] = NumberLike(0);
  }
}

void Mutator::Mutate(Specimen& specimen) {
  std::vector<Event>& events = specimen.events;
  for (uint64_t count = 1 + Below(3); count > 0; --count) {
    const uint64_t choice = Below(20);
    Event& event = events[PickEvent(events)];
    if (choice < 5) {
      Change(event.body);
    } else if (choice < 11) {
      Change(event.effects);
    } else if (choice < 12) {
      Change(event);
    } else if (choice < 15) {
      Rearrange(events);
    } else if (choice < 16) {
      AddStrangeCode(events);
    } else if (choice < 18) {
      ChangeStoredFile(specimen);
    } else if (choice < 19) {
      Change(specimen.manifest.outcome);
    } else {
      Change(specimen.manifest.schedule);
    }
  }
}

}  // namespace flakerec::fuzz
