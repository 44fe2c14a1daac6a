#include "traces_schema/event_codec.h"

#include <algorithm>
#include <array>
#include <protozero/basic_pbf_writer.hpp>
#include <protozero/pbf_reader.hpp>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <utility>

#include "traces_schema/field_tags.h"
#include "traces_schema/trace_source.h"

// Lets protozero write into Bytes.
template <>
struct protozero::buffer_customization<flakerec::Bytes> {
  using Bytes = flakerec::Bytes;
  static size_t size(const Bytes* out) { return out->size(); }
  static char* at_pos(Bytes* out, size_t at) { return reinterpret_cast<char*>(out->data() + at); }
  static void resize(Bytes* out, size_t size) { out->resize(size); }
  static void reserve_additional(Bytes* /*out*/, size_t /*size*/) {}
  static void push_back(Bytes* out, char byte) { out->push_back(byte); }
  static void append_zeros(Bytes* out, size_t count) { out->resize(out->size() + count); }
  static void append(Bytes* out, const char* data, size_t count) {
    const auto* bytes = reinterpret_cast<const uint8_t*>(data);
    out->insert(out->end(), bytes, bytes + count);
  }
  // protozero leaves five bytes for a nested message's length, and then erases the spare ones. That
  // would move a long message once for each level, so its length is padded to fill them instead.
  static void erase_range(Bytes* out, size_t from, size_t to) {
    constexpr size_t kWorthMoving = 256;  // Past this, the padding adds about a hundredth.
    if (out->size() - to <= kWorthMoving) {
      out->erase(out->begin() + from, out->begin() + to);
    } else {
      for (size_t at = from; at < to; ++at) (*out)[at - 1] |= 0x80;
    }
  }
};

namespace flakerec {
namespace {

using protozero::pbf_reader;
using protozero::pbf_wire_type;
using schema::Message;

template <typename Element>
constexpr uint64_t kLengthLimit =
    std::is_same_v<Element, Effect> ? kMaxEffectsPerEvent : kMaxListLength;

template <typename Value>
concept Number = std::is_integral_v<Value> || std::is_enum_v<Value> || std::same_as<Value, Address>;
template <typename Value>
concept ByteString = std::same_as<Value, Bytes> || std::same_as<Value, std::string>;

template <Number Value>
uint64_t ToVarint(Value value) {
  if constexpr (std::is_same_v<Value, Address>) {
    return value.value();
  } else if constexpr (std::is_enum_v<Value>) {
    return ToVarint(static_cast<std::underlying_type_t<Value>>(value));
  } else {
    return std::is_signed_v<Value> ? protozero::encode_zigzag64(value) : value;
  }
}

template <Number Value>
Value FromVarint(uint64_t varint) {
  if constexpr (std::is_enum_v<Value>) {
    const auto value = static_cast<Value>(FromVarint<std::underlying_type_t<Value>>(varint));
    if constexpr (requires { schema::NameOf(value); }) {
      if (!schema::NameOf(value)) throw UnusableTrace("unknown constant " + std::to_string(varint));
    }
    return value;
  } else {
    const Value value(std::is_signed_v<Value> ? protozero::decode_zigzag64(varint) : varint);
    if (ToVarint(value) != varint) throw UnusableTrace("a number is too large for its field");
    return value;
  }
}

// Writes one message.
class Encoder {
 public:
  explicit Encoder(Bytes& out) : out_(out), writer_(out) {}
  Encoder(Encoder& parent, uint32_t tag) : out_(parent.out_), writer_(parent.writer_, tag) {}

  template <typename Struct>
  void PutFields(const Struct& value) {
    schema::ForEachField(value, [&]<typename Member>(auto field, const Member& member) {
      if constexpr (Number<Member> || ByteString<Member>) {
        if (member == Member()) return;  // A reader takes an absent field as zero.
      }
      this->Put(field.kTag, member);
    });
  }

  template <typename... Kinds>
  void PutFields(const std::variant<Kinds...>& value) {
    std::visit([&]<typename Kind>(const Kind& kind) { Put(Message<Kind>::kKindTag, kind); }, value);
  }

 private:
  template <typename Value>
  void Put(uint32_t tag, const Value& value) {
    if constexpr (Number<Value>) {
      writer_.add_uint64(tag, ToVarint(value));
    } else if constexpr (ByteString<Value>) {
      writer_.add_bytes(tag, reinterpret_cast<const char*>(value.data()), value.size());
    } else {
      const size_t start = out_.size();
      Encoder(*this, tag).PutFields(value);
      // protozero drops an empty message, but its presence may be all that it has to say.
      if (out_.size() == start) writer_.add_message(tag, "", 0);
    }
  }

  template <typename Value>
  void Put(uint32_t tag, const std::optional<Value>& value) {
    if (value) Put(tag, *value);
  }

  template <typename Element>
  requires(!ByteString<std::vector<Element>>) void Put(uint32_t tag,
                                                       const std::vector<Element>& list) {
    if (list.size() > kLengthLimit<Element>) {
      throw std::length_error("an event holds a longer list than the trace format allows");
    }
    for (const Element& element : list) Put(tag, element);
  }

  template <size_t kLength>
  void Put(uint32_t tag, const std::array<Bytes, kLength>& parts) {
    for (const Bytes& part : parts) Put(tag, part);
  }

  // Most events hold registers, and packing them on the stack is quicker than add_packed_uint64.
  template <size_t kLength>
  void Put(uint32_t tag, const std::array<uint64_t, kLength>& values) {
    std::array<char, kLength * protozero::max_varint_length> packed;
    size_t size = 0;
    for (const uint64_t value : values) size += protozero::write_varint(&packed[size], value);
    writer_.add_bytes(tag, packed.data(), size);
  }

  Bytes& out_;
  protozero::basic_pbf_writer<Bytes> writer_;
};

// Reads one message into a value that is still as it was constructed.
class Decoder {
 public:
  explicit Decoder(protozero::data_view input = {}) : reader_(input) {}

  template <typename Struct>
  void GetFields(Struct& value) {
    std::array<size_t, schema::CountMembers<Struct>()> counts{};
    while (reader_.next()) {
      const uint32_t tag = reader_.tag();
      size_t index = 0;
      bool known = false;
      schema::ForEachField(value, [&](auto field, auto& member) {
        if (field.kTag == tag) {
          known = true;
          this->Get(member, counts[index]++);
        }
        ++index;
      });
      if (!known) reader_.skip();
    }
    size_t index = 0;
    schema::ForEachField(value, [&](auto /*field*/, auto& member) {
      if (counts[index++] == 0) SetAbsent(member);
    });
  }

  template <typename... Kinds>
  void GetFields(std::variant<Kinds...>& value) {
    using Variant = std::variant<Kinds...>;
    const char* noun = std::is_same_v<Variant, EventBody> ? "event"
                       : std::is_same_v<Variant, Effect>  ? "effect"
                                                          : "point";
    if (!reader_.next()) throw UnusableTrace(std::string("no kind of ") + noun + " is given");
    const uint32_t tag = reader_.tag();
    if (!((tag == Message<Kinds>::kKindTag && (Get(value.template emplace<Kinds>()), true)) ||
          ...)) {
      throw UnusableTrace(std::string("unknown kind of ") + noun + " " + std::to_string(tag) +
                          ", which a replay cannot skip");
    }
    if (reader_.next()) throw UnusableTrace(std::string("a second kind of ") + noun + " is given");
  }

 private:
  // `earlier` counts the times that the field has come before.
  template <typename Value>
  void Get(Value& value, size_t earlier = 0) {
    if (earlier > 0) throw UnusableTrace("field " + std::to_string(reader_.tag()) + " is repeated");
    if constexpr (Number<Value>) {
      Expect(pbf_wire_type::varint);
      value = FromVarint<Value>(reader_.get_uint64());
    } else {
      Expect(pbf_wire_type::length_delimited);
      GetContents(reader_.get_view(), value);
    }
  }

  template <typename Value>
  void Get(std::optional<Value>& value, size_t earlier) {
    Get(value.emplace(), earlier);
  }

  template <typename Element>
  requires(!ByteString<std::vector<Element>>) void Get(std::vector<Element>& list, size_t earlier) {
    RequireRoom(earlier, kLengthLimit<Element>);
    Get(list.emplace_back());
  }

  template <size_t kLength>
  void Get(std::array<Bytes, kLength>& parts, size_t earlier) {
    RequireRoom(earlier, kLength);
    Get(parts[earlier]);
  }

  template <typename Value>
  static void GetContents(protozero::data_view contents, Value& value) {
    if constexpr (ByteString<Value>) {
      const auto* start = reinterpret_cast<const typename Value::value_type*>(contents.data());
      value.assign(start, start + contents.size());
    } else {
      Decoder(contents).GetFields(value);
    }
  }

  template <size_t kLength>
  static void GetContents(protozero::data_view contents, std::array<uint64_t, kLength>& values) {
    const char* next = contents.data();
    const char* end = next + contents.size();
    size_t count = 0;
    while (next != end && count < kLength) values[count++] = protozero::decode_varint(&next, end);
    if (next != end || count != kLength)
      throw UnusableTrace("it has the wrong number of registers");
  }

  // Zero or empty, whatever the struct's own default is, and refused where that is not valid.
  template <typename Value>
  static void SetAbsent(Value& value) {
    if constexpr (Number<Value>) {
      value = FromVarint<Value>(0);
    } else if constexpr (
        requires { value.clear(); } || requires { value.reset(); } ||
        requires { value[0].clear(); }) {
      value = {};
    } else {
      GetContents({}, value);
    }
  }

  void Expect(pbf_wire_type type) const {
    if (reader_.wire_type() == type) return;
    throw UnusableTrace("field " + std::to_string(reader_.tag()) + " has the wrong wire type");
  }

  static void RequireRoom(size_t length, size_t limit) {
    if (length == limit)
      throw UnusableTrace("a list is over its limit of " + std::to_string(limit));
  }

  pbf_reader reader_;
};

template <typename Struct>
Struct Decode(std::span<const uint8_t> encoded) try {
  Struct value;
  Decoder({reinterpret_cast<const char*>(encoded.data()), encoded.size()}).GetFields(value);
  return value;
} catch (const protozero::end_of_buffer_exception&) {
  throw UnusableTrace("it ends in the middle of a field");
} catch (const protozero::varint_too_long_exception&) {
  throw UnusableTrace("a number has more than 64 bits");
} catch (const protozero::exception&) {
  throw UnusableTrace("a field has an invalid tag or wire type");
}

}  // namespace

void EncodeEvent(const Event& event, Bytes& out) {
  const size_t start = out.size();
  Encoder(out).PutFields(event);
  if (out.size() - start > kMaxEventBytes) {
    throw std::length_error("an event is larger than the trace format allows");
  }
}

void EncodeHeader(const TraceHeader& header, Bytes& out) { Encoder(out).PutFields(header); }

Event DecodeEvent(std::span<const uint8_t> encoded) { return Decode<Event>(encoded); }

TraceHeader DecodeHeader(std::span<const uint8_t> encoded) { return Decode<TraceHeader>(encoded); }

}  // namespace flakerec
