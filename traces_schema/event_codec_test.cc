#include "traces_schema/event_codec.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <protozero/pbf_reader.hpp>
#include <random>
#include <regex>
#include <set>
#include <sstream>
#include <string>
#include <vector>

#include "traces_schema/field_tags.h"
#include "traces_schema/format_1_reader.h"
#include "traces_schema/plain_file.h"
#include "traces_schema/trace_source.h"

namespace flakerec {
namespace {

template <typename Error = UnusableTrace>
auto ThrowsWith(const std::string& cause) {
  return testing::ThrowsMessage<Error>(testing::HasSubstr(cause));
}

// Gives every field of an event a random value, of a random magnitude.
class Randomizer {
 public:
  explicit Randomizer(uint64_t seed) : random_(seed) {}

  uint64_t Below(uint64_t limit) { return random_() % limit; }

  Bytes Noise(size_t size) {
    Bytes bytes(size);
    for (uint8_t& byte : bytes) byte = static_cast<uint8_t>(random_());
    return bytes;
  }

  Event NextEvent() {
    Event event;
    Fill(event);
    return event;
  }

 private:
  template <typename Value>
  void Fill(Value& value) {
    if constexpr (std::is_integral_v<Value> || std::is_enum_v<Value>) {
      value = static_cast<Value>((Below(8) == 0 ? UINT64_MAX : random_()) >> Below(64));
    } else {
      schema::ForEachField(value, [&](auto /*field*/, auto& member) { this->Fill(member); });
    }
  }
  void Fill(bool& flag) { flag = Below(2) == 0; }
  void Fill(Address& address) { address = Address(random_() >> Below(64)); }
  void Fill(Stream& stream) { stream = static_cast<Stream>(1 + Below(3)); }
  void Fill(TrappedInstruction& trap) { trap = static_cast<TrappedInstruction>(Below(8)); }
  void Fill(event::EndReason& reason) { reason = static_cast<event::EndReason>(Below(3)); }
  void Fill(point::State::Basis& basis) { basis = static_cast<point::State::Basis>(Below(3)); }
  void Fill(Bytes& bytes) { bytes = Noise(Below(600) >> Below(10)); }
  void Fill(std::string& text) {
    const Bytes bytes = Noise(Below(20));
    text.assign(bytes.begin(), bytes.end());
  }
  template <typename Element>
  void Fill(std::vector<Element>& list) {
    list.resize(Below(4));
    for (Element& element : list) Fill(element);
  }
  template <typename Element, size_t kLength>
  void Fill(std::array<Element, kLength>& list) {
    for (Element& element : list) Fill(element);
  }
  template <typename Value>
  void Fill(std::optional<Value>& value) {
    if (Below(2) == 0) Fill(value.emplace());
  }
  template <typename... Kinds>
  void Fill(std::variant<Kinds...>& value) {
    uint64_t countdown = Below(sizeof...(Kinds));
    ((countdown-- == 0 ? Fill(value.template emplace<Kinds>()) : void()), ...);
  }

  std::mt19937_64 random_;
};

Bytes Encoded(const Event& event) {
  Bytes bytes;
  EncodeEvent(event, bytes);
  return bytes;
}

// The field `tag`, holding those parts.
Bytes Nested(uint8_t tag, std::initializer_list<Bytes> parts = {}) {
  Bytes bytes = {static_cast<uint8_t>(tag << 3 | 2), 0};
  for (const Bytes& part : parts) std::ranges::copy(part, std::back_inserter(bytes));
  bytes[1] = bytes.size() - 2;
  return bytes;
}

Bytes Repeated(const Bytes& part, size_t count, Bytes start = {}) {
  for (; count > 0; --count) std::ranges::copy(part, std::back_inserter(start));
  return start;
}

TEST(EventCodec, RoundTripsRandomEvents) {
  Randomizer random(1);
  for (int round = 0; round < 5000; ++round) {
    const Event event = random.NextEvent();
    ASSERT_TRUE(DecodeEvent(Encoded(event)) == event) << "round " << round;
  }
}

TEST(EventCodec, DecodesOrRejectsMutatedEvents) {
  Randomizer random(3);
  int rejected = 0;
  for (int round = 0; round < 5000; ++round) {
    Bytes bytes = Encoded(random.NextEvent());
    bytes[random.Below(bytes.size())] = static_cast<uint8_t>(random.Below(256));
    try {
      const Event event = DecodeEvent(bytes);
      ASSERT_TRUE(DecodeEvent(Encoded(event)) == event);
    } catch (const UnusableTrace&) {
      ++rejected;
    }
  }
  EXPECT_GT(rejected, 100);
}

TEST(EventCodec, EncodesAsTheFormatPageSays) {
  const Event event{
      ThreadId{64}, event::SyscallExit{1, -2}, {effect::WriteMemory{Address(300), {9}}}, {}};
  EXPECT_EQ(Encoded(event), (Bytes{0x08, 0x80, 0x01, 0x12, 6,    0x2a, 4,    0x08, 1, 0x10, 3,
                                   0x1a, 8,    0x0a, 6,    0x08, 0xac, 0x02, 0x12, 1, 9}));
}

TEST(EventCodec, RoundTripsEachLengthOfALength) {
  for (const size_t size : {127, 128, 250, 256, 257, 1 << 14, 1 << 21}) {
    const Event event{ThreadId{1}, event::BufferedCalls{Bytes(size, 0x80)}, {}, {}};
    EXPECT_TRUE(DecodeEvent(Encoded(event)) == event) << size;
  }
}

TEST(EventCodec, SkipsUnknownFieldsOfEachWireType) {
  // Fields 15 and 100: a varint, 8 bytes, a length and 4 bytes.
  const Bytes unknown = {0x78, 0x81, 1, 0x79, 1, 2, 3,    4, 5, 6, 7,
                         8,    0xa2, 6, 2,    9, 9, 0x7d, 1, 2, 3, 4};
  const Bytes body = Nested(2, {Nested(11, {unknown, {0x08, 6}})});
  const Bytes effect = Nested(3, {Nested(5, {Nested(1, {{0x10, 7}, unknown}), unknown})});
  const Event wanted{{}, event::Exit{3}, {effect::Unmap{{Address(), 7}}}, {}};
  EXPECT_TRUE(DecodeEvent(Repeated(effect, 1, Repeated(unknown, 1, body))) == wanted);
  EXPECT_EQ(DecodeHeader(Repeated({0x08, 9}, 1, unknown)).format, 9U);
}

TEST(EventCodec, NamesTheCause) {
  const auto body = [](uint8_t kind, const Bytes& fields) {
    return Nested(2, {Nested(kind, {fields})});
  };
  const auto effect = [](uint8_t kind, const Bytes& fields) {
    return Nested(3, {Nested(kind, {fields})});
  };
  const std::vector<std::pair<const char*, Bytes>> cases = {
      {"unknown kind of event 15, which a replay cannot skip", body(15, {})},
      {"unknown kind of effect 99", Nested(3, {{0x9a, 6, 0}})},
      {"unknown kind of point 15", body(8, Nested(1, {Nested(15)}))},
      {"no kind of event", {0x08, 2}},
      {"no kind of effect", Nested(3)},
      {"no kind of point", body(8, {})},
      {"a second kind of event", Nested(2, {Nested(10), Nested(11)})},
      {"unknown constant 9", body(12, {0x08, 9})},
      {"unknown constant 0", effect(13, {})},
      {"field 1 is repeated", {0x08, 2, 0x08, 2}},
      {"field 1 has the wrong wire type", Nested(1)},
      {"field 2 has the wrong wire type", {0x10, 1}},
      {"invalid tag", {0, 0}},
      {"invalid tag or wire type", {0x7b}},
      {"in the middle of a field", {0x12, 0xff, 0xff, 0xff, 0x7f, 1}},
      {"in the middle of a field", {0x08, 0x80}},
      {"too large for its field", {0x08, 0xff, 0xff, 0xff, 0xff, 0x7f}},
      {"too large for its field", body(2, {0x18, 2})},
      {"more than 64 bits", Repeated({0xff}, 11, {0x28})},
      {"wrong number of registers", body(4, {})},
      {"wrong number of registers", body(4, Nested(1, {Nested(1, {Bytes(19)})}))},
      {"wrong number of registers", body(4, Nested(1, {Nested(1, {Bytes(21)})}))},
      {"over its limit of 5", effect(3, Nested(1, {Repeated(Nested(1), 6)}))},
  };
  for (const auto& damaged : cases) {
    EXPECT_THAT([&] { DecodeEvent(damaged.second); }, ThrowsWith(damaged.first));
  }
}

TEST(EventCodec, EnforcesTheLimitsBothWays) {
  Event event{{}, event::Change(), {kMaxEffectsPerEvent, effect::CloseFile()}, {}};
  const Bytes one_more = Repeated(Nested(3, {Nested(14)}), 1, Encoded(event));
  event.effects.emplace_back();
  EXPECT_THAT([&] { Encoded(event); }, ThrowsWith<std::length_error>("longer list"));
  event = {{}, event::BufferedCalls{Bytes(kMaxEventBytes)}, {}, {}};
  EXPECT_THAT([&] { Encoded(event); }, ThrowsWith<std::length_error>("larger than"));
  EXPECT_THAT([&] { DecodeEvent(one_more); }, ThrowsWith("over its limit of 1048576"));
}

// Protocol Buffers' text form, which has names where the encoding has tags.
class TextForm {
 public:
  std::string text() const { return out_.str(); }
  const std::set<std::string>& names() const { return names_; }

  template <typename Value>
  void Put(const std::string& name, const Value& value) {
    names_.insert(name);
    out_ << name << ": ";
    if constexpr (requires { schema::NameOf(value); }) {
      const std::string constant = SnakeCase(schema::NameOf(value) + 1, ::toupper);
      out_ << *names_.insert(constant).first;
    } else if constexpr (std::is_enum_v<Value>) {
      out_ << Raw(value);
    } else if constexpr (std::is_integral_v<Value>) {
      out_ << std::boolalpha << value;
    } else if constexpr (std::is_same_v<Value, Address>) {
      out_ << value.value();
    } else if constexpr (kIsByteString<Value>) {
      out_ << '"' << std::oct;
      for (const uint8_t byte : value) out_ << '\\' << int{byte};
      out_ << '"' << std::dec;
    } else {
      out_ << "{\n";
      PutFields(value);
      out_ << "}";
    }
    out_ << "\n";
  }

 private:
  template <typename Value>
  static constexpr bool kIsByteString =
      std::is_same_v<Value, Bytes> || std::is_same_v<Value, std::string>;

  static std::string SnakeCase(const std::string& camel_case, int (*change_case)(int)) {
    std::string name;
    for (const char c : camel_case.substr(camel_case.rfind(':') + 1)) {
      if (isupper(c) != 0 && !name.empty()) name += '_';
      name += static_cast<char>(change_case(c));
    }
    return name;
  }

  template <typename Struct>
  void PutFields(const Struct& value) {
    schema::ForEachField(value, [&]<typename Member>(auto field, const Member& member) {
      if constexpr (requires { member.has_value(); }) {
        if (member) this->Put(field.name, *member);
      } else if constexpr (std::ranges::range<Member> && !kIsByteString<Member>) {
        for (const auto& element : member) this->Put(field.name, element);
      } else {
        this->Put(field.name, member);
      }
    });
  }

  template <typename... Kinds>
  void PutFields(const std::variant<Kinds...>& value) {
    std::visit(
        [&]<typename Kind>(const Kind& kind) {
          Put(SnakeCase(schema::Message<Kind>::kName, ::tolower), kind);
        },
        value);
  }

  std::ostringstream out_;
  std::set<std::string> names_;
};

// protoc knows only trace.proto, and the codec only field_tags.h.
class Schema : public testing::Test {
 protected:
  static constexpr size_t kMaxFileBytes = size_t{64} << 20;

  void SetUp() override {
    ASSERT_NE(mkdtemp(folder_.data()), nullptr);
    ReplaceFile(folder_ + "/trace.proto", schema_);
    ReplaceFile(folder_ + "/all.proto", R"(syntax = "proto3"; import "trace.proto";
        message All { flakerec.Header header = 1; repeated flakerec.Event event = 2; })");
    Randomizer random(6);
    Bytes header;
    EncodeHeader(OwnHeader(), header);
    form_.Put("header", OwnHeader());
    Append(1, header);
    for (int count = 0; count < 600; ++count) {
      form_.Put("event", events_.emplace_back(random.NextEvent()));
      Append(2, Encoded(events_.back()));
    }
  }
  void TearDown() override { std::filesystem::remove_all(folder_); }

  std::string Protoc(const std::string& action, const std::string& input) const {
    ReplaceFile(folder_ + "/in", input);
    const std::string command =
        "cd '" + folder_ + "' && protoc " + action + "=All all.proto <in >out";
    EXPECT_EQ(std::system(command.c_str()), 0) << "protoc is in the package protobuf-compiler";
    return ReadWholeFile(folder_ + "/out", kMaxFileBytes);
  }

  const std::string& schema() const { return schema_; }
  const TextForm& form() const { return form_; }
  const std::vector<Event>& events() const { return events_; }
  const std::string& encoded() const { return encoded_; }

 private:
  void Append(uint8_t tag, const Bytes& message) {
    encoded_ += static_cast<char>(tag << 3 | 2);
    protozero::write_varint(std::back_inserter(encoded_), message.size());
    encoded_.append(message.begin(), message.end());
  }

  // Bazel's runfiles are links.
  std::string schema_ = ReadWholeFile(
      std::filesystem::canonical(std::filesystem::path(__FILE__).replace_filename("trace.proto")),
      kMaxFileBytes);
  std::string folder_ = testing::TempDir() + "/schema-XXXXXX";
  TextForm form_;
  std::vector<Event> events_;
  std::string encoded_;
};

TEST_F(Schema, ProtocReadsWhatTheCodecWrites) {
  const std::string wanted = Protoc("--decode", Protoc("--encode", form().text()));
  EXPECT_THAT(wanted, testing::StartsWith("header {"));
  EXPECT_TRUE(Protoc("--decode", encoded()) == wanted);
}

TEST_F(Schema, TheCodecReadsWhatProtocWrites) {
  const std::string written = Protoc("--encode", form().text());
  protozero::pbf_reader reader(written);
  const auto next = [&] {
    const std::string message = reader.next() ? reader.get_string() : "";
    return Bytes(message.begin(), message.end());
  };
  EXPECT_TRUE(DecodeHeader(next()) == OwnHeader());
  for (const Event& event : events()) ASSERT_TRUE(DecodeEvent(next()) == event);
}

TEST_F(Schema, TheSampleUsesEveryNameInIt) {
  const std::regex numbered(R"((\w+) = \d)");
  std::set<std::string> declared = {"header", "event"};
  for (std::sregex_iterator match(schema().begin(), schema().end(), numbered), end; match != end;
       ++match) {
    declared.insert((*match)[1]);
  }
  declared.erase("NO_STREAM");
  EXPECT_EQ(form().names(), declared);
}

// The released traces cover the rest of what it reads.
TEST(Format1, ReadsFieldsByPosition) {
  const Bytes bytes = {0x80, 0x01, 4, 1, 3, 1, 0, 0xac, 0x02, 1, 9, 0, 5};
  const Event event{
      ThreadId{64}, event::SyscallExit{1, -2}, {effect::WriteMemory{Address(300), {9}}}, {}, 5};
  EXPECT_TRUE(format_1::DecodeEvent(bytes) == event);
  for (size_t size = 0; size < bytes.size(); ++size) {
    EXPECT_THROW(format_1::DecodeEvent(std::span(bytes).first(size)), UnusableTrace) << size;
  }
}

TEST(Format1, NamesTheCause) {
  const std::vector<std::pair<const char*, Bytes>> cases = {
      {"unknown kind 99", {0, 99}},
      {"runs past its end", {0, 2, 100, 1}},
      {"over the limit", {0, 9, 0xff, 0xff, 0xff, 0x7f}},
      {"too large for its field", {0xff, 0xff, 0xff, 0xff, 0x7f}},
      {"more than 64 bits", Bytes(11, 0xff)},
      {"neither 0 nor 1", {0, 9, 0, 2}},
      {"unknown constant 9", {0, 11, 9, 0, 0, 0}},
      {"unknown constant 0", {0, 9, 1, 12, 0, 0, 0, 0, 0}},
      {"bytes follow", {0, 9, 0, 0, 0, 0}},
  };
  for (const auto& damaged : cases) {
    EXPECT_THAT([&] { format_1::DecodeEvent(damaged.second); }, ThrowsWith(damaged.first));
  }
}

}  // namespace
}  // namespace flakerec
