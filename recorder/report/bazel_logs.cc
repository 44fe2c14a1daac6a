#include "recorder/report/bazel_logs.h"

#include <sys/stat.h>

#include <algorithm>
#include <filesystem>
#include <map>
#include <string_view>
#include <system_error>

#include "recorder/os/clock.h"
#include "recorder/os/folders.h"
#include "recorder/os/numbers.h"
#include "traces_schema/plain_file.h"

namespace flakerec {
namespace {

// Bazel writes this itself, even if it downloads nothing of a remote test.
constexpr const char* kStatusName = "test.cache_status";

// From a name such as "shard_1_of_2_run_2_of_3". Zero stands for a part that it lacks.
struct RunName {
  uint64_t shard = 0;
  uint64_t shard_count = 0;
  uint64_t run_count = 0;

  std::pair<uint64_t, uint64_t> settings() const { return {shard_count, run_count}; }
};

std::optional<RunName> ParseRunName(std::string_view name) {
  const auto take_word = [&] {
    const std::string_view word = name.substr(0, name.find('_'));
    name.remove_prefix(std::min(word.size() + 1, name.size()));
    return word;
  };
  RunName parsed;
  do {
    const std::string_view kind = take_word();
    const std::optional<uint64_t> number = ParseNumber(take_word());
    const std::optional<uint64_t> count =
        take_word() == "of" ? ParseNumber(take_word()) : std::nullopt;
    if (!number || !count || (kind != "shard" && kind != "run")) return std::nullopt;
    if (kind == "shard") parsed.shard = *number;
    (kind == "shard" ? parsed.shard_count : parsed.run_count) = *count;
  } while (!name.empty());
  return parsed;
}

// When the run in `folder` last wrote, if there was one.
std::optional<Nanoseconds> RunTime(const std::string& folder) {
  for (const char* name : {"test.log", "test.xml", "test.outputs", "test_attempts", kStatusName}) {
    struct stat status {};
    if (stat(PathIn(folder, name).c_str(), &status) == 0) return ToNanoseconds(status.st_mtim);
  }
  return std::nullopt;
}

std::string ReadIfPlain(const std::string& path) {
  constexpr uint64_t kMaxBytes = uint64_t{1} << 30;
  try {
    return ReadWholeFile(std::filesystem::canonical(path), kMaxBytes);
  } catch (const std::system_error&) {
    return "";  // In a download, it may be a FIFO or a link to a device.
  }
}

// The file is a protocol buffer that starts with one-byte fields, of which the second says whether
// the test passed.
bool StatusReportsFailure(std::string_view status) {
  constexpr char kPassedTag = 2 << 3;
  for (; status.size() >= 2 && status[0] <= kPassedTag; status.remove_prefix(2)) {
    if (status[0] == kPassedTag) return status[1] == 0;
  }
  return false;
}

BazelRun ReadRun(const std::string& folder, const RunName& name) {
  BazelRun run;
  run.folder = folder;
  const std::string attempts = PathIn(folder, "test_attempts");
  for (const std::string& attempt : ListFolder(attempts)) {
    if (attempt.ends_with(".outputs")) run.attempt_outputs.push_back(PathIn(attempts, attempt));
    run.reports_failure = true;
  }
  run.outputs = PathIn(folder, "test.outputs");
  if (name.shard != 0) run.shard_index = name.shard - 1;
  const std::string xml = ReadIfPlain(PathIn(folder, "test.xml"));
  const auto has = [&](const char* tag) { return xml.find(tag) != std::string::npos; };
  const bool has_failed = has("<failure") || has("<error") ||
                          StatusReportsFailure(ReadIfPlain(PathIn(folder, kStatusName)));
  run.reports_pass = has("<testsuite") && !has_failed;
  run.reports_failure |= has_failed;
  return run;
}

}  // namespace

BazelTarget ReadBazelTarget(const std::string& folder) {
  BazelTarget target;
  std::vector<RunName> names;
  std::map<Nanoseconds, RunName> by_time;
  const auto add_run = [&](const std::string& path, const RunName& name) {
    const std::optional<Nanoseconds> time = RunTime(path);
    if (!time) return false;
    target.runs.push_back(ReadRun(path, name));
    names.push_back(name);
    by_time[*time] = name;
    return true;
  };
  const bool is_run = add_run(folder, {});
  for (const std::string& name : ListFolder(folder)) {
    if (is_run && (name == "test.outputs" || name == "test_attempts")) continue;
    const std::optional<RunName> parsed = ParseRunName(name);
    if (!parsed || !add_run(PathIn(folder, name), *parsed)) target.other_names.push_back(name);
  }
  for (size_t index = 0; index < names.size(); ++index) {
    target.runs[index].is_stale = names[index].settings() != by_time.rbegin()->second.settings();
  }
  return target;
}

}  // namespace flakerec
