#pragma once

#include <concepts>
#include <cstdint>
#include <nlohmann/json.hpp>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

#include "traces_schema/trace_source.h"

// Between JSON and structs that have a ForEachKey, as those of manifest.h do. Bad input throws
// UnusableTrace.
namespace flakerec::json {

using Json = nlohmann::ordered_json;

// Accepts a byte-order mark and UTF-16. `max_keys` counts objects too.
Json Parse(std::string_view text, int max_keys);
// Bytes that are not UTF-8 become U+FFFD.
std::string Format(const Json& json);

const Json& Require(const Json& object, const char* key, const char* document);
void RequireVersion(const Json& json, uint64_t newest, const char* document);
void Expect(bool satisfied, const std::string& place, const std::string& expectation);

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
  if constexpr (std::is_enum_v<Value>) {
    json = Spellings(value)[static_cast<size_t>(value)];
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

template <typename Enum>
Enum LoadEnum(const Json& json, const std::string& place) {
  const auto spellings = Spellings(Enum());
  std::string choices;
  for (size_t index = 0; index < spellings.size(); ++index) {
    if (json == spellings[index]) return static_cast<Enum>(index);
    choices += index == 0 ? "" : index + 1 < spellings.size() ? ", " : " or ";
    choices += spellings[index];
  }
  throw UnusableTrace("\"" + place + "\" must be " + choices);
}

// A key that is missing or null keeps its default.
template <typename Value>
void Load(const Json& json, const std::string& place, Value& value) {
  if (json.is_null()) return;
  if constexpr (std::is_enum_v<Value>) {
    value = LoadEnum<Value>(json, place);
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
    Load(json, place, value.emplace(typename Value::value_type()));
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

}  // namespace flakerec::json
