#include "traces_schema/manifest.h"

#include <array>
#include <cerrno>
#include <concepts>
#include <cstdio>
#include <nlohmann/json.hpp>
#include <system_error>
#include <type_traits>
#include <utility>

#include "traces_schema/plain_file.h"
#include "traces_schema/trace_source.h"

namespace flakerec {
namespace {

using Json = nlohmann::ordered_json;

constexpr uint64_t kMaxManifestBytes = uint64_t{16} << 20;
constexpr int kMaxDepth = 64;
constexpr int kMaxKeysAndObjects = 20'000;

constexpr std::array<const char*, 5> kOutcomeNames = {"passed", "failed", "crashed", "timeout",
                                                      "deadlock"};

// The one list of keys, for writing and for reading.
template <typename Section, typename Visitor>
void ForEachKey(Section& section, const Visitor& key) {
  using Type = std::remove_const_t<Section>;
  if constexpr (std::is_same_v<Type, Manifest::Test>) {
    key("name", section.name);
    key("command", section.command);
    key("runner", section.runner);
    key("shard_index", section.shard_index);
    key("shard_count", section.shard_count);
    key("run", section.run);
  } else if constexpr (std::is_same_v<Type, Manifest::Outcome>) {
    key("kind", section.kind);
    key("exit_code", section.exit_code);
    key("signal", section.signal);
  } else if constexpr (std::is_same_v<Type, Manifest::Failure>) {
    key("case", section.test_case);
    key("file", section.file);
    key("line", section.line);
    key("message", section.message);
    key("event", section.event);
  } else if constexpr (std::is_same_v<Type, Manifest::Trace>) {
    key("path", section.path);
    key("bytes", section.bytes);
    key("events", section.events);
    key("complete", section.complete);
  } else if constexpr (std::is_same_v<Type, Manifest::Recorder>) {
    key("version", section.version);
    key("seed", section.seed);
    key("chaos", section.chaos);
    key("syscall_buffer", section.syscall_buffer);
  } else if constexpr (std::is_same_v<Type, Manifest::Times>) {
    key("started", section.started);
    key("ended", section.ended);
    key("duration_ms", section.duration_ms);
  } else if constexpr (std::is_same_v<Type, Manifest::Host>) {
    key("cpu", section.cpu);
    key("kernel", section.kernel);
  } else if constexpr (std::is_same_v<Type, Manifest::Ci>) {
    key("provider", section.provider);
    key("job", section.job);
    key("url", section.url);
    key("commit", section.commit);
  } else {
    key("test", section.test);
    key("outcome", section.outcome);
    key("failures", section.failures);
    key("trace", section.trace);
    key("replay_command", section.replay_command);
    key("warnings", section.warnings);
    key("recorder", section.recorder);
    key("times", section.times);
    key("host", section.host);
    key("ci", section.ci);
  }
}

template <typename Value>
concept Optional = requires(Value value) {
  value.has_value();
};

template <typename Value>
concept List = requires(Value value) {
  value.emplace_back();
};

template <typename Value>
void Store(const Value& value, Json& json) {
  if constexpr (std::is_same_v<Value, OutcomeKind>) {
    json = OutcomeName(value);
  } else if constexpr (std::integral<Value> || std::is_same_v<Value, std::string>) {
    json = value;
  } else if constexpr (Optional<Value>) {
    if (value) Store(*value, json);
  } else if constexpr (List<Value>) {
    json = Json::array();
    for (const auto& element : value) Store(element, json.emplace_back());
  } else {
    ForEachKey(value, [&](const char* key, const auto& field) { Store(field, json[key]); });
  }
}

void Expect(bool satisfied, const std::string& place, const char* expectation) {
  if (!satisfied) throw UnusableTrace("\"" + place + "\" must be " + expectation);
}

OutcomeKind LoadOutcomeKind(const Json& json, const std::string& place) {
  size_t index = 0;
  while (index < kOutcomeNames.size() && json != kOutcomeNames[index]) ++index;
  Expect(index < kOutcomeNames.size(), place, "passed, failed, crashed, timeout or deadlock");
  return static_cast<OutcomeKind>(index);
}

// A key that is missing or null keeps its default.
template <typename Value>
void Load(const Json& json, const std::string& place, Value& value) {
  if (json.is_null()) return;
  if constexpr (std::is_same_v<Value, OutcomeKind>) {
    value = LoadOutcomeKind(json, place);
  } else if constexpr (std::is_same_v<Value, bool>) {
    Expect(json.is_boolean(), place, "true or false");
    value = json.get<bool>();
  } else if constexpr (std::integral<Value>) {
    Expect(json.is_number_unsigned() && std::in_range<Value>(json.get<uint64_t>()), place,
           "a whole number in its range");
    value = json.get<Value>();
  } else if constexpr (std::is_same_v<Value, std::string>) {
    Expect(json.is_string(), place, "a string");
    value = json.get<std::string>();
  } else if constexpr (Optional<Value>) {
    Load(json, place, value.emplace());
  } else if constexpr (List<Value>) {
    Expect(json.is_array(), place, "an array");
    for (const Json& element : json) Load(element, place + "[]", value.emplace_back());
  } else {
    Expect(json.is_object(), place, "an object");
    ForEachKey(value, [&](const char* key, auto& field) {
      if (json.contains(key)) Load(json[key], place.empty() ? key : place + "." + key, field);
    });
  }
}

// Windows tools save UTF-16. JSON has non-ASCII text only in strings, where \u escapes are UTF-16.
std::string EscapeUtf16(std::string_view text, bool big_endian) {
  std::string ascii;
  for (size_t at = 2; at + 1 < text.size(); at += 2) {
    const unsigned high = static_cast<uint8_t>(text[big_endian ? at : at + 1]);
    const unsigned unit = high << 8 | static_cast<uint8_t>(text[big_endian ? at + 1 : at]);
    if (unit < 0x80) {
      ascii += static_cast<char>(unit);
    } else {
      std::array<char, 8> escape{};
      snprintf(escape.data(), escape.size(), "\\u%04x", unit);
      ascii += escape.data();
    }
  }
  return ascii;
}

Json ParseJson(std::string_view text) {
  const bool big_endian = text.starts_with("\xfe\xff");
  const std::string utf8 = big_endian || text.starts_with("\xff\xfe")
                               ? EscapeUtf16(text, big_endian)
                               : std::string(text);
  int count = 0;
  const auto check_limits = [&count](int depth, Json::parse_event_t event, Json& /*parsed*/) {
    if (event == Json::parse_event_t::key || event == Json::parse_event_t::object_start) ++count;
    if (depth > kMaxDepth) throw UnusableTrace("it is nested too deeply");
    if (count > kMaxKeysAndObjects) throw UnusableTrace("it has too many keys");
    return true;
  };
  try {
    return Json::parse(utf8, check_limits);
  } catch (const Json::exception& error) {
    constexpr size_t kMaxCauseLength = 240;
    const std::string what = error.what();  // "[json.exception.parse_error.101] parse error at..."
    throw UnusableTrace("it is not valid JSON:" + what.substr(what.find(']') + 1, kMaxCauseLength));
  }
}

bool IsSingleName(const std::string& path) {
  return !path.empty() && path != "." && path != ".." && path.find('/') == std::string::npos &&
         path.find('\0') == std::string::npos;
}

}  // namespace

const char* OutcomeName(OutcomeKind kind) { return kOutcomeNames[static_cast<size_t>(kind)]; }

std::string FormatManifest(const Manifest& manifest) {
  Json json;
  json["schema_version"] = kManifestSchemaVersion;
  Store(manifest, json);
  return json.dump(2, ' ', false, Json::error_handler_t::replace) + "\n";
}

void WriteManifest(const Manifest& manifest, const std::string& path) {
  const std::string text = FormatManifest(manifest);
  const std::string draft = path + ".new";
  PlainFile::Create(draft).Write(0, {reinterpret_cast<const uint8_t*>(text.data()), text.size()});
  if (rename(draft.c_str(), path.c_str()) != 0) {
    throw std::system_error(errno, std::generic_category(), "cannot rename " + draft);
  }
}

Manifest ParseManifest(std::string_view text) {
  const Json json = ParseJson(text);
  const auto require = [](const Json& object, const char* key) -> const Json& {
    if (!object.contains(key) || object[key].is_null()) {
      throw UnusableTrace(std::string("it is not a flakerec manifest: it has no \"") + key + "\"");
    }
    return object[key];
  };
  uint64_t version = 0;
  Load(require(json, "schema_version"), "schema_version", version);
  if (version > kManifestSchemaVersion) {
    throw UnusableTrace("it has schema version " + std::to_string(version) +
                        ", and this flakerec reads up to version " +
                        std::to_string(kManifestSchemaVersion) + "; use a newer flakerec");
  }
  Manifest manifest;
  Load(json, "", manifest);
  require(require(json, "test"), "name");
  require(require(json, "outcome"), "kind");
  require(require(json, "trace"), "path");
  Expect(IsSingleName(manifest.trace.path), "trace.path", "the name of a folder in the capture");
  return manifest;
}

Manifest LoadManifest(const std::string& path) {
  try {
    const PlainFile file = PlainFile::Open(path);
    const uint64_t size = file.version().size;
    if (size > kMaxManifestBytes) throw UnusableTrace("it is too large to be a manifest");
    std::string text(size, '\0');
    text.resize(file.Read(0, {reinterpret_cast<uint8_t*>(text.data()), text.size()}));
    return ParseManifest(text);
  } catch (const UnusableTrace& error) {
    throw UnusableTrace(path + ": " + error.what());
  } catch (const std::system_error& error) {
    throw UnusableTrace(error.what());
  }
}

}  // namespace flakerec
