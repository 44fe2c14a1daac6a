#pragma once

#include <optional>
#include <string>

#include "recorder/capture/run_options.h"
#include "traces_schema/manifest.h"

// What the environment says about the test runner and the CI job.
namespace flakerec {

// Nothing if the variable is unset or empty.
std::optional<std::string> EnvironmentValue(const char* name);

bool RunsUnderBazel();
bool RunsUnderCTest();

Manifest::Test IdentifyTest(const RunOptions& options);
Manifest::Ci IdentifyCiJob();

inline constexpr const char* kDefaultOutputFolder = "flakerec-out";

// An absolute path.
std::string OutputFolder(const RunOptions& options);

// How long the runner lets the test take, if that is known.
std::optional<Nanoseconds> RunnerTimeLimit(const RunOptions& options);

// --max-overhead, or its default.
std::optional<Nanoseconds> OverheadLimit(const RunOptions& options);

// Where patch sites are kept from run to run, if anywhere.
std::optional<std::string> CacheFolder(const RunOptions& options);

struct ReplayCommand {
  std::string capture;
  std::string portable;  // "flakerec replay CAPTURE"
  std::string local;     // The same, with flakerec spelled the way it can be run here.
  bool from_workspace_root = false;
};

// Under Bazel, the command names the place where the capture will be once the test has ended.
ReplayCommand ReplayCommandFor(const RunOptions& options, const std::string& capture_folder);

}  // namespace flakerec
