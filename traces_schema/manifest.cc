#include "traces_schema/manifest.h"

#include <system_error>

#include "traces_schema/json_fields.h"
#include "traces_schema/plain_file.h"

namespace flakerec {
namespace {

using json::Json;

constexpr int kMaxKeysAndObjects = 20'000;

bool IsSingleName(const std::string& path) {
  return !path.empty() && path != "." && path != ".." && path.find('/') == std::string::npos &&
         path.find('\0') == std::string::npos;
}

Json ToJson(const Manifest& manifest) {
  Json json;
  json["schema_version"] = kManifestSchemaVersion;
  json::Store(manifest, json);
  return json;
}

void CopyChanges(const Json& before, const Json& after, Json& target) {
  if (!after.is_object() || !before.is_object() || !target.is_object()) {
    target = after;
    return;
  }
  for (const auto& [key, value] : after.get_ref<const Json::object_t&>()) {
    if (before[key] != value) CopyChanges(before[key], value, target[key]);
  }
}

}  // namespace

const char* OutcomeName(OutcomeKind kind) { return Spellings(kind)[static_cast<size_t>(kind)]; }

std::string AsInManifest(const std::string& text) {
  return Json::parse(json::Format(text)).get<std::string>();
}

std::string FormatManifest(const Manifest& manifest) { return json::Format(ToJson(manifest)); }

void WriteManifest(const Manifest& manifest, const std::string& path) {
  ReplaceFile(path, FormatManifest(manifest));
}

void AmendManifest(const std::string& path, const std::function<void(Manifest&)>& amend) {
  const std::string text = ReadWholeFile(path, kMaxManifestBytes);
  Manifest manifest = ParseManifest(text);
  const Json before = ToJson(manifest);
  amend(manifest);
  Json stored = json::Parse(text, kMaxKeysAndObjects);
  CopyChanges(before, ToJson(manifest), stored);
  ReplaceFile(path, json::Format(stored));
}

Manifest ParseManifest(std::string_view text) {
  constexpr const char* kDocument = "manifest";
  const Json json = json::Parse(text, kMaxKeysAndObjects);
  json::RequireVersion(json, kManifestSchemaVersion, kDocument);
  Manifest manifest;
  json::Load(json, "", manifest);
  json::Require(json::Require(json, "test", kDocument), "name", kDocument);
  json::Require(json::Require(json, "outcome", kDocument), "kind", kDocument);
  json::Require(json::Require(json, "trace", kDocument), "path", kDocument);
  json::Expect(IsSingleName(manifest.trace.path), "trace.path",
               "the name of a folder in the capture");
  return manifest;
}

Manifest LoadManifest(const std::string& path) {
  try {
    return ParseManifest(ReadWholeFile(path, kMaxManifestBytes));
  } catch (const UnusableTrace& error) {
    throw UnusableTrace(path + ": " + error.what());
  } catch (const std::system_error& error) {
    throw UnusableTrace(error.what());
  }
}

std::string FormatListing(const std::vector<std::pair<std::string, Manifest>>& captures) {
  Json listing = Json::array();
  for (const auto& [path, manifest] : captures) {
    Json& entry = listing.emplace_back();
    entry["path"] = path;
    entry.update(ToJson(manifest));
  }
  return json::Format(listing);
}

}  // namespace flakerec
