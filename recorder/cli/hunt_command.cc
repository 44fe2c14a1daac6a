#include "recorder/cli/hunt_command.h"

#include "recorder/cli/exit_codes.h"
#include "recorder/cli/hunt_options.h"
#include "recorder/cli/hunt_report.h"
#include "recorder/cli/standard_output.h"

namespace flakerec {
namespace {

constexpr const char* kHuntHelp = R"(Usage: flakerec hunt [OPTIONS] [--] COMMAND...

Varies a test's schedule, time and environment until it fails, then looks for the
least that still makes it fail. Exits 1 with a capture, 0 if no run fails.

Example:
  flakerec hunt ./queue_test --gtest_filter=Queue.Drains

Options:
)";

}  // namespace

int HuntCommand(const std::vector<std::string>& words) {
  const std::optional<hunt::Options> options = ParseHuntOptions(words);
  if (options) return ReportHunt(hunt::Hunt(*options));
  Print(kHuntHelp + HuntOptionsHelp());
  return kExitSuccess;
}

}  // namespace flakerec
