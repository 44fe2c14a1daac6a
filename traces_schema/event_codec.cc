#include "traces_schema/event_codec.h"

#include <array>
#include <concepts>
#include <stdexcept>
#include <string>
#include <tuple>
#include <type_traits>
#include <utility>

#include "traces_schema/fields.h"
#include "traces_schema/trace_source.h"

namespace flakerec {
namespace {

template <typename Element>
constexpr uint64_t kLengthLimit =
    std::is_same_v<Element, Effect> ? kMaxEffectsPerEvent : kMaxListLength;

constexpr bool IsKnown(ThreadId /*any*/) { return true; }
constexpr bool IsKnown(FileId /*any*/) { return true; }
constexpr bool IsKnown(Stream value) { return value >= Stream::kStdout && value <= Stream::kMarks; }
constexpr bool IsKnown(TrappedInstruction value) { return value <= TrappedInstruction::kRdpid; }
constexpr bool IsKnown(point::State::Basis value) { return value <= point::State::Basis::kSamples; }
constexpr bool IsKnown(event::EndReason value) {
  return value <= event::EndReason::kRecordingStopped;
}

class Encoder {
 public:
  explicit Encoder(Bytes& out) : out_(out) {}

  template <typename Value>
  void Put(const Value& value) {
    if constexpr (std::is_enum_v<Value>) {
      Put(static_cast<std::underlying_type_t<Value>>(value));
    } else if constexpr (std::signed_integral<Value>) {
      const auto wide = static_cast<uint64_t>(int64_t{value});
      PutVarint(value < 0 ? ~(wide << 1) : wide << 1);
    } else if constexpr (std::unsigned_integral<Value>) {
      PutVarint(value);
    } else {
      std::apply([&](const auto&... field) { (Put(field), ...); }, Fields(value));
    }
  }

  void Put(const Address& address) { PutVarint(address.value()); }

  void Put(const Bytes& bytes) {
    PutVarint(bytes.size());
    out_.insert(out_.end(), bytes.begin(), bytes.end());
  }

  void Put(const std::string& text) {
    PutVarint(text.size());
    out_.insert(out_.end(), text.begin(), text.end());
  }

  template <typename Element>
  void Put(const std::vector<Element>& list) {
    if (list.size() > kLengthLimit<Element>) {
      throw std::length_error("an event holds a longer list than the trace format allows");
    }
    PutVarint(list.size());
    for (const Element& element : list) Put(element);
  }

  template <typename Element, size_t kLength>
  void Put(const std::array<Element, kLength>& list) {
    for (const Element& element : list) Put(element);
  }

  template <typename Value>
  void Put(const std::optional<Value>& value) {
    Put(value.has_value());
    if (value) Put(*value);
  }

  template <typename... Kinds>
  void Put(const std::variant<Kinds...>& value) {
    PutVarint(value.index());
    std::visit([this](const auto& kind) { this->Put(kind); }, value);
  }

 private:
  void PutVarint(uint64_t value) {
    for (; value >= 0x80; value >>= 7) out_.push_back(static_cast<uint8_t>(value | 0x80));
    out_.push_back(static_cast<uint8_t>(value));
  }

  Bytes& out_;
};

class Decoder {
 public:
  explicit Decoder(std::span<const uint8_t> input) : rest_(input) {}

  bool done() const { return rest_.empty(); }

  template <typename Value>
  void Get(Value& value) {
    if constexpr (std::is_enum_v<Value>) {
      std::underlying_type_t<Value> number = 0;
      Get(number);
      value = static_cast<Value>(number);
      if (!IsKnown(value)) throw UnusableTrace("unknown constant " + std::to_string(number));
    } else if constexpr (std::signed_integral<Value>) {
      const uint64_t folded = GetVarint();
      value = Narrow<Value>(static_cast<int64_t>((folded & 1) != 0 ? ~(folded >> 1) : folded >> 1));
    } else if constexpr (std::unsigned_integral<Value>) {
      value = Narrow<Value>(GetVarint());
    } else {
      std::apply([&](auto&... field) { (Get(field), ...); }, Fields(value));
    }
  }

  void Get(bool& flag) {
    const uint64_t number = GetVarint();
    if (number > 1) throw UnusableTrace("a flag is neither 0 nor 1");
    flag = number == 1;
  }

  void Get(Address& address) { address = Address(GetVarint()); }

  void Get(Bytes& bytes) {
    const std::span<const uint8_t> taken = GetSizedBytes();
    bytes.assign(taken.begin(), taken.end());
  }

  void Get(std::string& text) {
    const std::span<const uint8_t> taken = GetSizedBytes();
    text.assign(taken.begin(), taken.end());
  }

  // The list grows as it is read, so a false count cannot claim memory that no input backs.
  template <typename Element>
  void Get(std::vector<Element>& list) {
    for (uint64_t left = GetLength(kLengthLimit<Element>); left > 0; --left) {
      Get(list.emplace_back());
    }
  }

  template <typename Element, size_t kLength>
  void Get(std::array<Element, kLength>& list) {
    for (Element& element : list) Get(element);
  }

  template <typename Value>
  void Get(std::optional<Value>& value) {
    bool present = false;
    Get(present);
    if (present) Get(value.emplace());
  }

  template <typename... Kinds>
  void Get(std::variant<Kinds...>& value) {
    const uint64_t wanted = GetVarint();
    if (wanted >= sizeof...(Kinds)) throw UnusableTrace("unknown kind " + std::to_string(wanted));
    uint64_t index = 0;
    ((index++ == wanted ? Get(value.template emplace<Kinds>()) : void()), ...);
  }

 private:
  template <typename Target, typename Wide>
  static Target Narrow(Wide number) {
    if (!std::in_range<Target>(number)) throw UnusableTrace("a number is too large for its field");
    return static_cast<Target>(number);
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
    if (length > limit) {
      throw UnusableTrace("a length of " + std::to_string(length) + " is over the limit of " +
                          std::to_string(limit));
    }
    if (length > rest_.size()) {
      throw UnusableTrace("a length of " + std::to_string(length) + " runs past its end");
    }
    return length;
  }

  std::span<const uint8_t> GetSizedBytes() {
    const uint64_t length = GetLength(kMaxEventBytes);
    const std::span<const uint8_t> taken = rest_.first(length);
    rest_ = rest_.subspan(length);
    return taken;
  }

  std::span<const uint8_t> rest_;
};

}  // namespace

void EncodeEvent(const Event& event, Bytes& out) {
  const size_t start = out.size();
  Encoder(out).Put(event);
  if (out.size() - start > kMaxEventBytes) {
    throw std::length_error("an event is larger than the trace format allows");
  }
}

Event DecodeEvent(std::span<const uint8_t> encoded) {
  Decoder decoder(encoded);
  Event event;
  decoder.Get(event);
  if (!decoder.done()) throw UnusableTrace("bytes follow its last field");
  return event;
}

}  // namespace flakerec
