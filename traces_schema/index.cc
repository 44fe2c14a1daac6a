#include "traces_schema/index.h"

#include "traces_schema/json_fields.h"

namespace flakerec {

std::string FormatIndex(const Index& index) {
  json::Json json;
  json["schema_version"] = kIndexSchemaVersion;
  json::Store(index, json);
  return json::Format(json);
}

Index ParseIndex(std::string_view text) {
  constexpr int kMaxKeysAndObjects = 4'000'000;
  const json::Json json = json::Parse(text, kMaxKeysAndObjects);
  json::RequireVersion(json, kIndexSchemaVersion, "index");
  json::Require(json, "groups", "index");
  Index index;
  json::Load(json, "", index);
  return index;
}

}  // namespace flakerec
