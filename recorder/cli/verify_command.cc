#include "recorder/cli/verify_command.h"

#include <fcntl.h>

#include <algorithm>
#include <filesystem>

#include "recorder/capture/quoting.h"
#include "recorder/cli/exit_codes.h"
#include "recorder/cli/hunt_options.h"
#include "recorder/cli/hunt_report.h"
#include "recorder/cli/record_options.h"
#include "recorder/cli/standard_output.h"
#include "recorder/cli/watchdog.h"
#include "recorder/replay/divergence.h"
#include "recorder/report/markup.h"
#include "recorder/symbols/elf_sections.h"
#include "recorder/verify/verify.h"

namespace flakerec {
namespace {

constexpr const char* kVerifyHelp = R"(Usage: flakerec verify [OPTIONS] CAPTURE [-- COMMAND...]

Tries a rebuilt test under the conditions of a failure: it forces the same steps
in the same order, though their code has moved, and then searches around them.
Exits 0 if the test holds, 1 with a capture if it still fails.

Example:
  flakerec verify flakerec-out -- ./queue_test

Options:
)";

struct Words {
  std::vector<std::string> options;
  std::vector<std::string> captures;
  std::vector<std::string> command;
};

Words Split(const std::vector<std::string>& words) {
  Words parts;
  auto word = words.begin();
  for (; word != words.end() && *word != "--"; ++word) {
    (word->starts_with('-') ? parts.options : parts.captures).push_back(*word);
    if (HuntOptionLength(*word) == 2 && word + 1 != words.end()) parts.options.push_back(*++word);
  }
  if (word != words.end()) parts.command.assign(word + 1, words.end());
  return parts;
}

// As a script is not, nor a program that someone has packaged.
bool IsUnstrippedProgram(const std::string& path) {
  const Descriptor file = Descriptor::TryOpen(path, O_RDONLY | O_NONBLOCK);
  const auto sections = symbols::ElfSections::Read(file.get());
  return sections && sections->Find(".symtab") != nullptr;
}

// A capture may be anyone's, and must not have a shell or an interpreter run what it likes.
std::vector<std::string> CommandOf(const Manifest& manifest) {
  const std::vector<std::string>& command = manifest.test.command;
  const std::string program = command.empty() ? "" : command.front();
  std::error_code error;
  const std::string path = std::filesystem::canonical(program, error);
  const auto is_in = [&](std::string_view folder) {
    return path.find(folder) != std::string::npos;
  };
  const bool is_installed = path.starts_with("/usr/") || path.starts_with("/bin/") ||
                            path.starts_with("/sbin/") || path.starts_with("/lib") ||
                            path.starts_with("/opt/") || path.starts_with("/proc/") || is_in("/.");
  const bool is_bazels = is_in("/bazel-out/");
  if (error || program.find('/') == std::string::npos || (is_installed && !is_bazels) ||
      !IsUnstrippedProgram(path))
    throw UsageError("the capture's program, '" + Printable(program) +
                     "', is no test that has been built here; give the command after --");
  return command;
}

verify::OldFailure Read(const OpenedCapture& capture) {
  if (capture.manifest().outcome.kind == OutcomeKind::kPassed)
    throw UsageError("the capture is of a run that passed, so there is nothing to verify");
  const Watchdog watchdog({.scratch_folder = capture.scratch_folder()});
  try {
    return verify::ReadOldFailure(capture);
  } catch (const Diverged& divergence) {
    throw std::runtime_error(
        std::string("the capture's replay diverged, so its conditions are not known: ") +
        divergence.what());
  }
}

std::string DescribeSteps(const std::vector<verify::Step>& steps) {
  std::string text;
  for (const verify::Step& step : steps) {
    const std::string old = step.position.Text();
    const std::string now = step.new_position ? step.new_position->Text() : "gone, or not run";
    text += std::string("  thread ") + static_cast<char>('A' + step.role) + " at " +
            Printable(old + (now == old ? "" : ", now " + now)) + "\n";
  }
  return text;
}

std::string DescribeInterleaving(const verify::Outcome& outcome) {
  const hunt::Outcome& hunt = outcome.hunt;
  if (outcome.steps.empty()) return "The old failure shows no interleaving of threads to force.\n";
  if (hunt.capture) return "The old interleaving was:\n" + DescribeSteps(outcome.steps);
  const std::string fate =
      hunt.runs_along_waypoints > 0
          ? "was reached and passed, in " + CountText(hunt.runs_along_waypoints, "run")
      : hunt.runs_at_waypoints > 0
          ? "has become impossible. " + CountText(hunt.runs_at_waypoints, "run") +
                " came to its steps, and could not take them in that order"
          : "could not be found, so only the search around it speaks for the fix";
  return "The old interleaving " + fate + ":\n" + DescribeSteps(outcome.steps);
}

std::string Describe(const verify::Outcome& outcome, const Manifest& old) {
  std::string kinds;
  for (const VariationKind kind : outcome.kinds)
    kinds += (kinds.empty() ? "" : ", ") + std::string(NameOf(kind));
  const auto case_of = [](const Manifest& manifest) {
    return manifest.failures.empty() ? "" : manifest.failures.front().test_case;
  };
  const Manifest& now = outcome.hunt.manifest;
  const bool is_alike = now.outcome == old.outcome && case_of(now) == case_of(old);
  const std::string lost = outcome.lost_case ? "There is no case " + Printable(*outcome.lost_case) +
                                                   " any more, so a failure of any case counts.\n"
                                             : "";
  const char* verdict =
      outcome.hunt.capture
          ? (is_alike ? "still fails" : "fails, though it ends in another way than before")
      : outcome.hunt.failed_unrecorded_runs > 0 ? "does NOT hold, though no recorded run has failed"
      : outcome.hunt.interruption || !outcome.hunt.cases_not_run.empty() ? "has held so far"
                                                                         : "holds";
  return lost + DescribeInterleaving(outcome) + "Varied: " + kinds + ".\nThe test " + verdict +
         ".\n";
}

}  // namespace

int VerifyCommand(const std::vector<std::string>& words) {
  Words parts = Split(words);
  parts.options.insert(parts.options.end(), {"--", "COMMAND"});
  std::optional<hunt::Options> options = ParseHuntOptions(parts.options);
  if (!options) {
    Print(kVerifyHelp + HuntOptionsHelp());
    return kExitSuccess;
  }
  if (parts.captures.size() != 1)
    throw UsageError("verify takes one capture, and then -- before any command");
  const OpenedCapture capture(parts.captures.front());
  options->run.command = parts.command.empty() ? CommandOf(capture.manifest()) : parts.command;
  const verify::OldFailure failure = Read(capture);
  const verify::Outcome outcome = verify::Verify(failure, *options);
  const int status = ReportHunt(outcome.hunt, Describe(outcome, failure.manifest));
  // There is neither a capture nor a test that holds.
  return outcome.hunt.failed_unrecorded_runs > 0 ? kExitUnusable : status;
}

}  // namespace flakerec
