#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "ctest_wrapper/rules.h"
#include "recorder/os/clock.h"

namespace flakerec::ctest {

// What the driver and hooks.cmake tell the launcher. It travels as variables of the form
// FLAKEREC_CTEST_<order>_<KEY>=<hex digits>.
struct Briefing {
  // Takes the variables out of the environment, so that the test never sees them.
  static Briefing TakeFromEnvironment();
  // Puts the driver's part there.
  void Export() const;

  // Missing if no hooks have run, and nothing is known of the test.
  std::optional<std::string> invocation;
  std::optional<std::string> build_folder;  // Under plain `ctest`.
  std::optional<std::string> notes_folder;  // Under the driver.
  std::vector<std::string> record_options;
  std::map<std::string, std::string> programs;  // Where CTest would find each.
  std::optional<Nanoseconds> timeout;           // The test's own.
  std::optional<Nanoseconds> default_timeout;   // Under the driver.
  Rules rules;
};

}  // namespace flakerec::ctest
