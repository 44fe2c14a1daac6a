#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "ctest_wrapper/rules.h"
#include "recorder/os/clock.h"

namespace flakerec::ctest {

// What the driver and hooks.cmake tell the launcher. It travels as variables of the form
// FLAKEREC_CTEST_<order>_<KEY>=<hex digits>. What CTest fills in for a discovered test cannot be
// encoded, and travels as arguments of the form --flakerec-ctest-<KEY>=<text>.
struct LauncherConfig {
  // Takes it out of `arguments` and the environment, so that the test never sees it.
  static LauncherConfig Take(std::vector<std::string>& arguments);
  // Puts the driver's part there.
  void Export() const;
  void Set(const std::string& key, const std::string& value);

  // Missing if no hooks have run, and nothing is known of the test.
  std::optional<std::string> invocation;
  std::optional<std::string> build_folder;  // Under plain `ctest`.
  std::optional<std::string> notes_folder;  // Under the driver.
  std::vector<std::string> record_options;
  std::map<std::string, std::string> programs;  // Where CTest would find each.
  std::optional<Nanoseconds> timeout;           // The test's own.
  std::optional<Nanoseconds> default_timeout;   // Under the driver.
  std::optional<std::string> name;              // Of a discovered test.
  bool is_discovery = false;                    // The command only lists tests.
  Rules rules;
};

}  // namespace flakerec::ctest
