#include "traces_schema/format_1_reader.h"

#include <algorithm>
#include <concepts>
#include <initializer_list>
#include <string>
#include <type_traits>
#include <utility>

#include "traces_schema/trace_source.h"

namespace flakerec::format_1 {
namespace {

// As they were in format 1, whatever they are now.
constexpr uint64_t kMaxBytes = uint64_t{80} << 20;
constexpr uint64_t kMaxEffects = uint64_t{1} << 20;
constexpr uint64_t kMaxElements = uint64_t{1} << 23;
constexpr size_t kRegisters = 20;
constexpr size_t kVectorParts = 5;

// Nothing is tagged: a struct is its fields in the order given here, and a kind or a constant is
// its place in the list given here. Numbers are LEB128 varints, in zigzag form if signed.
class Decoder {
 public:
  explicit Decoder(std::span<const uint8_t> input) : rest_(input) {}

  Event GetEvent() {
    Event event;
    GetAll(event.thread, event.body, event.effects, event.memory, event.run_milliseconds);
    if (!rest_.empty()) throw UnusableTrace("bytes follow its last field");
    return event;
  }

 private:
  void Get(EventBody& body) {
    GetKind<event::Exec, event::Spawn, event::BufferedCalls, event::SyscallEntry,
            event::SyscallExit, event::Instruction, event::Fault, event::Interruption,
            event::Signal, event::Change, event::Exit, event::End>(body);
  }
  void Get(event::Exec& e) { GetAll(e.path, e.former_thread); }
  void Get(event::Spawn& e) { GetAll(e.parent, e.process, e.shares_memory); }
  void Get(event::BufferedCalls& e) { Get(e.records); }
  void Get(event::SyscallEntry& e) { Get(e.registers); }
  void Get(event::SyscallExit& e) { GetAll(e.number, e.result); }
  void Get(event::Instruction& e) { GetAll(e.instruction, e.registers); }
  void Get(event::Fault& e) { GetAll(e.signal, e.code, e.address, e.registers); }
  void Get(event::Interruption& e) { Get(e.point); }
  void Get(event::Signal& e) { GetAll(e.signal, e.code, e.handled); }
  void Get(event::Change& /*empty*/) {}
  void Get(event::Exit& e) { Get(e.wait_status); }
  void Get(event::End& e) { GetAll(e.reason, e.wait_status); }

  void Get(Effect& effect) {
    GetKind<effect::WriteMemory, effect::SetRegisters, effect::SetVectorRegisters, effect::Map,
            effect::Unmap, effect::Protect, effect::Remap, effect::Advise, effect::CreateFile,
            effect::WriteFile, effect::ResizeFile, effect::PatchCode, effect::Output,
            effect::CloseFile, effect::NameThread>(effect);
  }
  void Get(effect::WriteMemory& e) { GetAll(e.address, e.bytes); }
  void Get(effect::SetRegisters& e) { Get(e.registers); }
  void Get(effect::SetVectorRegisters& e) { Get(e.registers); }
  void Get(effect::Map& e) { GetAll(e.range, e.protection, e.shared, e.file, e.file_offset); }
  void Get(effect::Unmap& e) { Get(e.range); }
  void Get(effect::Protect& e) { GetAll(e.range, e.protection); }
  void Get(effect::Remap& e) { GetAll(e.from, e.to, e.keep_source); }
  void Get(effect::Advise& e) { GetAll(e.range, e.advice); }
  void Get(effect::CreateFile& e) { GetAll(e.file, e.path, e.size, e.stored); }
  void Get(effect::WriteFile& e) { GetAll(e.file, e.offset, e.bytes); }
  void Get(effect::ResizeFile& e) { GetAll(e.file, e.size); }
  void Get(effect::PatchCode& e) { GetAll(e.address, e.original, e.replacement, e.stub); }
  void Get(effect::Output& e) { GetAll(e.stream, e.source, e.bytes); }
  void Get(effect::CloseFile& e) { Get(e.file); }
  void Get(effect::NameThread& e) { GetAll(e.thread, e.name); }

  void Get(ExecutionPoint& point) {
    GetKind<point::Unmoved, point::BeforeSyscall, point::AfterBufferedCall, point::State,
            point::Branches>(point);
  }
  void Get(point::Unmoved& /*empty*/) {}
  void Get(point::BeforeSyscall& p) { Get(p.registers); }
  void Get(point::AfterBufferedCall& /*empty*/) {}
  void Get(point::State& p) {
    GetAll(p.registers, p.vector_registers, p.code, p.memory, p.samples, p.basis);
  }
  void Get(point::Branches& p) { GetAll(p.count, p.registers); }

  void Get(AddressRange& range) { GetAll(range.start, range.size); }
  void Get(PageHash& page) { GetAll(page.page, page.hash, page.sum); }
  void Get(MemoryDigest& digest) { GetAll(digest.changed, digest.dropped); }
  void Get(PageContents& page) { GetAll(page.page, page.bytes); }
  void Get(Registers& registers) {
    for (size_t index = 0; index < kRegisters; ++index) Get(registers.values.at(index));
  }
  void Get(VectorRegisters& registers) {
    for (size_t index = 0; index < kVectorParts; ++index) Get(registers.parts.at(index));
  }

  void Get(TrappedInstruction& instruction) {
    using enum TrappedInstruction;
    instruction = GetConstant(0, {kRdtsc, kRdtscp, kCpuid, kXgetbv, kRdrand, kRdseed, kRdpid});
  }
  void Get(event::EndReason& reason) {
    using enum event::EndReason;
    reason = GetConstant(0, {kTestEnded, kTestStopped, kRecordingStopped});
  }
  void Get(point::State::Basis& basis) {
    using enum point::State::Basis;
    basis = GetConstant(0, {kAllMemory, kEndlessLoop, kSamples});
  }
  void Get(Stream& stream) {
    stream = GetConstant(1, {Stream::kStdout, Stream::kStderr, Stream::kMarks});
  }

  void Get(ThreadId& thread) { thread = ThreadId{GetNumber<int32_t>()}; }
  void Get(FileId& file) { file = FileId{GetNumber<uint32_t>()}; }
  void Get(Address& address) { address = Address(GetVarint()); }
  void Get(std::integral auto& number) {
    number = GetNumber<std::remove_reference_t<decltype(number)>>();
  }
  void Get(bool& flag) {
    const uint64_t number = GetVarint();
    if (number > 1) throw UnusableTrace("a flag is neither 0 nor 1");
    flag = number == 1;
  }
  void Get(Bytes& bytes) { GetSizedBytes(bytes); }
  void Get(std::string& text) { GetSizedBytes(text); }

  // The list grows as it is read, so a false count cannot claim memory that no input backs.
  template <typename Element>
  void Get(std::vector<Element>& list) {
    const uint64_t limit = std::is_same_v<Element, Effect> ? kMaxEffects : kMaxElements;
    for (uint64_t left = GetLength(limit); left > 0; --left) Get(list.emplace_back());
  }

  template <typename Value>
  void Get(std::optional<Value>& value) {
    bool present = false;
    Get(present);
    if (present) Get(value.emplace());
  }

  void GetAll(auto&... fields) { (Get(fields), ...); }

  template <typename... Kinds>
  void GetKind(auto& variant) {
    const uint64_t wanted = GetVarint();
    if (wanted >= sizeof...(Kinds)) throw UnusableTrace("unknown kind " + std::to_string(wanted));
    uint64_t index = 0;
    ((index++ == wanted ? Get(variant.template emplace<Kinds>()) : void()), ...);
  }

  template <typename Enum>
  Enum GetConstant(uint64_t first, std::initializer_list<Enum> constants) {
    const uint64_t number = GetVarint();
    if (number - first < constants.size()) return constants.begin()[number - first];
    throw UnusableTrace("unknown constant " + std::to_string(number));
  }

  template <typename Integer>
  Integer GetNumber() {
    const uint64_t varint = GetVarint();
    const std::conditional_t<std::is_signed_v<Integer>, int64_t, uint64_t> number =
        std::is_signed_v<Integer> ? (varint >> 1) ^ -(varint & 1) : varint;
    if (!std::in_range<Integer>(number)) throw UnusableTrace("a number is too large for its field");
    return static_cast<Integer>(number);
  }

  uint64_t GetVarint() {
    uint64_t value = 0;
    for (unsigned shift = 0;; shift += 7) {
      if (rest_.empty()) throw UnusableTrace("it ends in the middle of a field");
      const uint64_t byte = rest_.front();
      rest_ = rest_.subspan(1);
      if (shift == 63 && byte > 1) throw UnusableTrace("a number has more than 64 bits");
      value |= (byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
  }

  // Every element takes at least a byte.
  uint64_t GetLength(uint64_t limit) {
    const uint64_t length = GetVarint();
    if (length <= std::min<uint64_t>(limit, rest_.size())) return length;
    throw UnusableTrace(
        "a length of " + std::to_string(length) +
        (length > limit ? " is over the limit of " + std::to_string(limit) : " runs past its end"));
  }

  void GetSizedBytes(auto& into) {
    const uint64_t length = GetLength(kMaxBytes);
    into.assign(rest_.begin(), rest_.begin() + length);
    rest_ = rest_.subspan(length);
  }

  std::span<const uint8_t> rest_;
};

}  // namespace

Event DecodeEvent(std::span<const uint8_t> encoded) { return Decoder(encoded).GetEvent(); }

}  // namespace flakerec::format_1
