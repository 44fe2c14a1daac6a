#include "traces_schema/index.h"

#include "traces_schema/json_fields.h"

namespace flakerec {

constexpr auto Spellings(Index::Status /*any*/) {
  return std::array{"consistently_failing", "flaky", "passed"};
}

template <typename Type, typename... Types>
concept OneOf = (std::is_same_v<std::remove_const_t<Type>, Types> || ...);

template <OneOf<Index, Index::Run, Index::Cause, Index::Group, Index::Skipped> Section,
          typename Visitor>
void ForEachKey(Section& section, const Visitor& key) {
  using Type = std::remove_const_t<Section>;
  if constexpr (std::is_same_v<Type, Index::Run>) {
    key("name", section.name);
    key("path", section.path);
    key("replay_command", section.replay_command);
    key("bytes", section.bytes);
    key("complete", section.complete);
    key("started", section.started);
    key("test", section.test);
    key("ci", section.ci);
  } else if constexpr (std::is_same_v<Type, Index::Group>) {
    key("test", section.test);
    key("status", section.status);
    key("failed_runs", section.failed_runs);
    key("passed_runs", section.passed_runs);
    key("outcome", section.outcome);
    key("failure", section.failure);
    key("captures", section.captures);
    key("dropped", section.dropped);
    key("cause", section.cause);
    key("not_explained", section.not_explained);
  } else if constexpr (std::is_same_v<Type, Index::Cause>) {
    key("kind", section.kind);
    key("is_observed", section.is_observed);
    key("text", section.text);
    key("file", section.file);
    key("line", section.line);
  } else if constexpr (std::is_same_v<Type, Index::Skipped>) {
    key("path", section.path);
    key("reason", section.reason);
  } else {
    key("max_bytes", section.max_bytes);
    key("groups", section.groups);
    key("skipped", section.skipped);
    key("uncaptured", section.uncaptured);
  }
}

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
