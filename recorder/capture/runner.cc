#include "recorder/capture/runner.h"

#include <algorithm>
#include <array>
#include <cstdlib>
#include <string_view>

#include "recorder/capture/quoting.h"
#include "recorder/os/folders.h"
#include "recorder/os/numbers.h"

namespace flakerec {
namespace {

struct CiVariables {
  const char* provider;
  const char* marker;
  const char* job;
  const char* url;
  const char* commit;
};

constexpr std::array<CiVariables, 6> kCiProviders = {{
    {"github", "GITHUB_RUN_ID", "GITHUB_JOB", nullptr, "GITHUB_SHA"},
    {"gitlab", "CI_JOB_ID", "CI_JOB_NAME", "CI_JOB_URL", "CI_COMMIT_SHA"},
    {"buildkite", "BUILDKITE_JOB_ID", "BUILDKITE_LABEL", "BUILDKITE_BUILD_URL", "BUILDKITE_COMMIT"},
    {"circleci", "CIRCLECI", "CIRCLE_JOB", "CIRCLE_BUILD_URL", "CIRCLE_SHA1"},
    {"azure", "TF_BUILD", "SYSTEM_JOBDISPLAYNAME", nullptr, "BUILD_SOURCEVERSION"},
    {"jenkins", "JENKINS_URL", "JOB_NAME", "BUILD_URL", "GIT_COMMIT"},
}};

std::optional<uint64_t> EnvironmentNumber(const char* name) {
  return ParseNumber(EnvironmentValue(name).value_or(""));
}

std::optional<std::string> GitHubRunUrl() {
  const std::optional<std::string> server = EnvironmentValue("GITHUB_SERVER_URL");
  const std::optional<std::string> repository = EnvironmentValue("GITHUB_REPOSITORY");
  const std::optional<std::string> run = EnvironmentValue("GITHUB_RUN_ID");
  if (!server || !repository || !run) return std::nullopt;
  return *server + "/" + *repository + "/actions/runs/" + *run;
}

// The manifest is shown where the trace is not, and must hold no password.
std::optional<std::string> WithoutLogin(std::optional<std::string> url) {
  const size_t scheme_end = url ? url->find("://") : std::string::npos;
  if (!url || scheme_end == std::string::npos) return url;
  const size_t host = scheme_end + 3;
  const size_t at = url->rfind('@', url->find('/', host));
  if (at != std::string::npos && at >= host) url->erase(host, at + 1 - host);
  return url;
}

std::optional<std::string> BazelOutputs() {
  return EnvironmentValue("TEST_UNDECLARED_OUTPUTS_DIR");
}

// "bazel-testlogs/pkg/name/shard_1_of_2/test.outputs", or nothing if `outputs` is not the usual
// ".../bazel-out/CONFIGURATION/testlogs/...".
std::optional<std::string> OutputsFromWorkspaceRoot(const std::string& outputs) {
  constexpr std::string_view kLogs = "/testlogs/";
  const size_t out = outputs.rfind("/bazel-out/");
  const size_t logs = outputs.find(kLogs, out);
  if (logs == std::string::npos) return std::nullopt;
  // `bazel run` points bazel-testlogs at the default configuration, so name any other in full.
  if (!outputs.substr(0, logs).ends_with("-fastbuild")) {
    return outputs.substr(out + 1);
  }
  return "bazel-testlogs/" + outputs.substr(logs + kLogs.size());
}

std::string LocalFlakerec(const std::string& invoked_as) {
  if (RunsUnderBazel() && invoked_as.ends_with("/recorder/wrap")) {
    const std::string workspace = EnvironmentValue("TEST_WORKSPACE").value_or("");
    return invoked_as.ends_with("/" + workspace + "/recorder/wrap")
               ? "bazel run //recorder:flakerec"
               : "bazel run @flakerec//recorder:flakerec";
  }
  if (!RunsUnderBazel() && invoked_as.ends_with("/flakerec")) {
    return ShellQuote(AbsolutePath(invoked_as));
  }
  return "flakerec";
}

}  // namespace

std::optional<std::string> EnvironmentValue(const char* name) {
  const char* value = getenv(name);
  if (value == nullptr || *value == '\0') return std::nullopt;
  return value;
}

bool RunsUnderBazel() { return EnvironmentValue("TEST_TARGET").has_value(); }

bool RunsUnderCTest() {
  return EnvironmentValue("CTEST_INTERACTIVE_DEBUG_MODE") ||
         EnvironmentValue("DASHBOARD_TEST_FROM_CTEST");
}

Manifest::Test IdentifyTest(const RunOptions& options) {
  const std::string& program = options.command.front();
  Manifest::Test test;
  test.name = options.name.value_or(
      EnvironmentValue("TEST_TARGET").value_or(program.substr(program.rfind('/') + 1)));
  test.command = options.command;
  const bool bazel = RunsUnderBazel();
  test.runner = bazel ? "bazel" : RunsUnderCTest() ? "ctest" : "none";
  test.shard_index = EnvironmentNumber(bazel ? "TEST_SHARD_INDEX" : "GTEST_SHARD_INDEX");
  test.shard_count = EnvironmentNumber(bazel ? "TEST_TOTAL_SHARDS" : "GTEST_TOTAL_SHARDS");
  if (bazel) {
    // Older versions give the run's number only as its seed.
    test.run = EnvironmentNumber("TEST_RUN_NUMBER");
    if (!test.run) test.run = EnvironmentNumber("TEST_RANDOM_SEED");
  }
  options.verdict_policy->Describe(test);
  return test;
}

Manifest::Ci IdentifyCiJob() {
  for (const CiVariables& variables : kCiProviders) {
    if (!EnvironmentValue(variables.marker)) continue;
    return {
        variables.provider, EnvironmentValue(variables.job),
        WithoutLogin(variables.url != nullptr ? EnvironmentValue(variables.url) : GitHubRunUrl()),
        EnvironmentValue(variables.commit)};
  }
  return {};
}

std::optional<Nanoseconds> RunnerTimeLimit(const RunOptions& options) {
  std::optional<Nanoseconds> limit = options.verdict_policy->TimeLimit();
  const uint64_t bazel_seconds = EnvironmentNumber("TEST_TIMEOUT").value_or(0);
  if (RunsUnderBazel() && bazel_seconds > 0 && bazel_seconds <= INT32_MAX)
    limit = Earlier(limit, static_cast<Nanoseconds>(bazel_seconds) * kSecond);
  return limit;
}

std::optional<Nanoseconds> OverheadLimit(const RunOptions& options) {
  // Stopping gives no time back, so a test passes only if it has this much to spare.
  constexpr int kPartsOfTimeLimit = 10;
  if (options.max_overhead_nanoseconds == RunOptions::kNoOverheadLimit) return std::nullopt;
  if (options.max_overhead_nanoseconds) return options.max_overhead_nanoseconds;
  const std::optional<Nanoseconds> limit =
      Earlier(options.timeout_nanoseconds, RunnerTimeLimit(options));
  return limit ? std::optional(*limit / kPartsOfTimeLimit) : std::nullopt;
}

std::optional<std::string> CacheFolder(const RunOptions& options) {
  if (options.cache) return *options.cache == "none" ? std::nullopt : options.cache;
  if (const auto folder = EnvironmentValue("XDG_CACHE_HOME")) return *folder + "/flakerec/sites";
  // Bazel gives each test a home of its own, which no later run sees.
  const auto home = EnvironmentValue("HOME");
  if (!home || home == EnvironmentValue("TEST_TMPDIR")) return std::nullopt;
  return *home + "/.cache/flakerec/sites";
}

std::string OutputFolder(const RunOptions& options) {
  std::string folder =
      AbsolutePath(options.out.value_or(BazelOutputs().value_or(kDefaultOutputFolder)));
  while (folder.size() > 1 && folder.ends_with('/')) folder.pop_back();
  return folder;
}

ReplayCommand ReplayCommandFor(const RunOptions& options, const std::string& capture_folder) {
  const std::optional<std::string> outputs =
      options.out ? std::nullopt : OutputsFromWorkspaceRoot(BazelOutputs().value_or(""));
  const std::string capture = outputs ? *outputs + "/outputs.zip" : capture_folder;
  const std::string arguments = " replay " + ShellQuote(capture);
  return {capture, "flakerec" + arguments, LocalFlakerec(options.invoked_as) + arguments,
          outputs.has_value()};
}

}  // namespace flakerec
