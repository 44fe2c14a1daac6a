#include "recorder/cli/command_line.h"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <csignal>
#include <span>
#include <string>
#include <string_view>

#include "recorder/capture/console.h"
#include "recorder/capture/runner.h"
#include "recorder/capture/signal_state.h"
#include "recorder/capture/version.h"
#include "recorder/cli/doctor_command.h"
#include "recorder/cli/doctor_probe.h"
#include "recorder/cli/dump_command.h"
#include "recorder/cli/exit_codes.h"
#include "recorder/cli/record_command.h"
#include "recorder/cli/replay_command.h"
#include "recorder/cli/standard_output.h"

namespace flakerec {
namespace {

constexpr const char* kCaptureHelp =
    "A capture's folder or manifest.json, or a folder or zip file that holds one capture";

// `bazel run` starts us in its runfiles, and says where the user was.
std::string AsTheUserMeantIt(const std::string& path) {
  const std::optional<std::string> folder = EnvironmentValue("BUILD_WORKING_DIRECTORY");
  return folder && !path.starts_with('/') ? *folder + "/" + path : path;
}

int RunOtherCommand(std::span<char* const> words) {
  CLI::App app("Records flaky tests, and replays their failures exactly.", "flakerec");
  app.set_version_flag("--version", std::string("flakerec ") + kVersion);
  app.footer(
      "Examples:\n"
      "  flakerec record ./queue_test --gtest_filter='Queue.*'\n"
      "  flakerec replay flakerec-out\n"
      "  flakerec replay bazel-testlogs/queue/queue_test/test.outputs/outputs.zip");
  app.require_subcommand(0, 1);

  std::string capture;
  bool json = false;
  app.add_subcommand("record", "Run a test, and keep a capture if it fails");
  CLI::App* replay = app.add_subcommand("replay", "Re-execute a capture");
  replay->add_option("CAPTURE", capture, kCaptureHelp)->required();
  replay->footer("Exits 0 if the replay is faithful, 1 if it diverges, 2 if CAPTURE is unusable.");
  CLI::App* dump = app.add_subcommand("dump", "Print a capture's events, a line each");
  dump->add_flag("--json", json, "Print one JSON object per line");
  dump->add_option("CAPTURE", capture, kCaptureHelp)->required();
  dump->footer("");
  CLI::App* doctor = app.add_subcommand("doctor", "Check that this machine can record and replay");
  doctor->footer("Exits 0 if recording works.");

  try {
    app.parse(static_cast<int>(words.size()), words.data());
  } catch (const CLI::Success& request) {
    return app.exit(request);
  } catch (const CLI::ParseError& error) {
    const bool unknown_command = app.get_subcommands().empty() && words[1][0] != '-';
    Say((unknown_command ? std::string("unknown command ") + words[1] : error.what()) +
        "; see `flakerec --help`");
    return kExitUnusable;
  }
  if (replay->parsed()) return ReplayCapture(AsTheUserMeantIt(capture));
  if (dump->parsed()) return DumpCapture(AsTheUserMeantIt(capture), json);
  if (doctor->parsed()) return RunDoctor();
  Say("name a command: record, replay, dump or doctor; see `flakerec --help`");
  return kExitUnusable;
}

}  // namespace

int RunCommandLine(std::span<char* const> words) {
  // Recording starts before CLI11 does, since every passing test pays for start-up.
  const std::string_view command = words.size() > 1 ? words[1] : "";
  if (command == "record") return RecordCommand(words, 2);

  // A closed pipe must unwind the stack, which ends replayed processes and removes files.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGCHLD, SIG_DFL);
  try {
    return command == kDoctorProbeCommand ? RunDoctorProbe() : RunOtherCommand(words);
  } catch (const OutputClosed&) {
    DieOfSignal(SIGPIPE);
  } catch (const std::exception& error) {
    Say(error.what());
    return kExitUnusable;
  }
}

}  // namespace flakerec
