#include "recorder/cli/command_line.h"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>
#include <csignal>
#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "recorder/capture/console.h"
#include "recorder/capture/runner.h"
#include "recorder/capture/signal_state.h"
#include "recorder/capture/version.h"
#include "recorder/cli/artifact_commands.h"
#include "recorder/cli/ctest_command.h"
#include "recorder/cli/debug_commands.h"
#include "recorder/cli/doctor_command.h"
#include "recorder/cli/doctor_probe.h"
#include "recorder/cli/dump_command.h"
#include "recorder/cli/exit_codes.h"
#include "recorder/cli/explain_command.h"
#include "recorder/cli/hunt_command.h"
#include "recorder/cli/record_command.h"
#include "recorder/cli/record_options.h"
#include "recorder/cli/replay_command.h"
#include "recorder/cli/standard_output.h"
#include "recorder/cli/verify_command.h"
#include "recorder/syscalls/support_page.h"

namespace flakerec {
namespace {

constexpr const char* kCaptureHelp =
    "A capture's folder or manifest.json, or a folder or zip file that holds one capture";

// `bazel run` starts us in its runfiles, and says where the user was.
std::string AsTheUserMeantIt(const std::string& path) {
  const std::optional<std::string> folder = EnvironmentValue("BUILD_WORKING_DIRECTORY");
  if (path.empty()) throw UsageError("a path is empty");
  return folder && !path.starts_with('/') ? *folder + "/" + path : path;
}

// Adds the commands that CLI11 parses.
class Commands {
 public:
  explicit Commands(CLI::App& app) : app_(app) {
    // These parse their own options.
    app.add_subcommand("record", "Run a test, and keep a capture if it fails");
    app.add_subcommand("ctest", "Run CTest with every test recorded");

    app.add_subcommand("hunt", "Vary a test's schedule, time and environment until it fails");
    app.add_subcommand("verify", "Try a rebuilt test under the conditions of a failure");

    CLI::App* replay =
        Add("replay", "Re-execute a capture", [this] { return ReplayCapture(capture_); });
    AddCapture(replay);
    replay->footer(
        "Exits 0 if the replay is faithful, 1 if it diverges, 2 if CAPTURE is unusable.");

    CLI::App* explain = Add("explain", "Say why a capture failed, with file and line",
                            [this] { return ExplainCommand(capture_, json_, shows_all_); });
    explain->add_flag("--all", shows_all_, "Print every finding and frame, not one screen");
    explain->add_flag("--json", json_, "Print one JSON object");
    AddCapture(explain);

    AddDebugCommands();
    AddArtifactCommands();

    CLI::App* dump = Add("dump", "Print a capture's events, a line each",
                         [this] { return DumpCapture(capture_, json_); });
    dump->add_flag("--json", json_, "Print one JSON object per line");
    AddCapture(dump);

    CLI::App* doctor = Add("doctor", "Check that this machine can record and replay", [this] {
      if (!syscalls_) return RunDoctor();
      Print(syscalls::SupportPage());
      return kExitSuccess;
    });
    doctor->add_flag("--syscalls", syscalls_, "Only list how each syscall is recorded");
    doctor->footer("Exits 0 if recording works.");
  }

  // Takes the words after `--` off the end, if they are for GDB.
  std::span<char* const> SetAsideGdbArguments(std::span<char* const> words) {
    const auto end = std::ranges::find(words, std::string_view("--"));
    if (end == words.end() || words[1] != std::string_view("debug")) return words;
    debug_.gdb_arguments.assign(end + 1, words.end());
    return {words.begin(), end};
  }

  const std::function<int()>& chosen() const { return chosen_; }

 private:
  CLI::App* Add(const char* name, const char* description, std::function<int()> action) {
    return app_.add_subcommand(name, description)->callback([this, action = std::move(action)] {
      chosen_ = action;
    });
  }

  void AddCapture(CLI::App* command) {
    command->add_option("CAPTURE", capture_, kCaptureHelp)
        ->required()
        ->transform(AsTheUserMeantIt)
        ->type_name("");
  }

  void AddSources(CLI::App* command, const char* name) {
    command
        ->add_option(name, collect_.sources,
                     "Output folders, bazel-testlogs, zip files or captures")
        ->required()
        ->transform(AsTheUserMeantIt)
        ->type_name("");
  }

  void AddOutput(CLI::App* command, const char* type, const char* description) {
    command->add_option("-o,--out", collect_.out, description)
        ->required()
        ->transform(AsTheUserMeantIt)
        ->type_name(type);
  }

  static void AddSize(CLI::App* command, const std::string& name, uint64_t& bytes,
                      const char* description) {
    const auto parse = [name, &bytes](const std::string& size) {
      try {
        bytes = ParseSize(size);
      } catch (const UsageError& error) {
        throw UsageError(name + " " + error.what());
      }
    };
    command->add_option_function<std::string>(name, parse, description)->type_name("SIZE");
  }

  void AddDebugCommands() {
    CLI::App* debug = Add("debug", "Open a capture in GDB, to run it forwards and backwards",
                          [this] { return DebugCommand(capture_, debug_); });
    CLI::App* serve = Add("serve", "Run the GDB server alone, on loopback, for an IDE",
                          [this] { return ServeCommand(capture_, debug_); });
    for (CLI::App* command : {debug, serve}) {
      CLI::Option* failure = command->add_flag(
          "--at-failure", debug_.at_failure, "Open at the failed assertion, the crash or the hang");
      CLI::Option* name =
          command->add_option("--case", debug_.case_name, "Open at the start of that case")
              ->type_name("NAME")
              ->excludes(failure);
      CLI::Option* event =
          command->add_option("--event", debug_.event, "Open after that event of `flakerec dump`")
              ->type_name("N")
              ->excludes(failure, name);
      command->add_option("--visit", debug_.visit, "Go on from there to that run of an instruction")
          ->type_name("ADDRESS:COUNT")
          ->needs(event);
      command->add_option("--process", debug_.process, "The process to debug [the one that failed]")
          ->type_name("ID");
      AddSize(command, "--checkpoint-memory", debug_.checkpoint_bytes,
              "The budget for checkpoints [2G]");
      AddCapture(command);
    }
    CLI::Option* gdb =
        debug->add_option("--gdb", debug_.gdb, "The GDB to run [gdb]")->type_name("PROGRAM");
    debug->add_flag("--lldb{lldb}", debug_.lldb, "Open in LLDB; --lldb=PROGRAM says which")
        ->excludes(gdb);
    debug->footer(
        "Arguments after `--` go to the debugger. There, see `monitor help`.\n\nExample:\n  "
        "flakerec debug --at-failure flakerec-out");
    serve->add_option("--port", debug_.port, "The port to listen on [any that is free]")
        ->type_name("N");
    serve->add_flag("--any-user", debug_.any_user,
                    "Accept other users too, who can then read all that the test read");
  }

  void AddArtifactCommands() {
    CLI::App* list = Add("list", "List the captures below some folders",
                         [this] { return ListCaptures(collect_.sources, json_); });
    list->add_flag("--json", json_, "Print an array of manifests, each with its capture's path");
    AddSources(list, "FOLDER");

    CLI::App* collect = Add("collect", "Gather captures into one folder to upload, with index.html",
                            [this] { return CollectCommand(collect_); });
    AddOutput(collect, "FOLDER", "Where to gather them");
    AddSize(collect, "--max-size", collect_.max_bytes, "The folder's size budget [500M]");
    collect
        ->add_option_function<std::string>(
            "--explain-time",
            [this](const std::string& text) {
              try {
                collect_.explain_time = ParseSeconds(text);
              } catch (const UsageError& error) {
                throw UsageError(std::string("--explain-time ") + error.what());
              }
            },
            "How long to look for causes, in all [120]")
        ->type_name("SECONDS");
    AddSources(collect, "SOURCE");
    collect->footer("Example:\n  flakerec collect -o flakerec-report bazel-testlogs");

    CLI::App* pack = Add("pack", "Put a capture in one file, for a bug report",
                         [this] { return PackCommand(capture_, collect_.out); });
    AddCapture(pack);
    AddOutput(pack, "FILE", "The zip file to write");
  }

  CLI::App& app_;
  std::function<int()> chosen_;
  std::string capture_;
  bool json_ = false;
  bool shows_all_ = false;
  bool syscalls_ = false;
  CollectOptions collect_;
  DebugOptions debug_;
};

int RunOtherCommand(std::span<char* const> words) {
  CLI::App app("Records flaky tests, and replays their failures exactly.", "flakerec");
  app.set_version_flag("--version", std::string("flakerec ") + kVersion);
  app.require_subcommand(0, 1);
  Commands commands(app);
  words = commands.SetAsideGdbArguments(words);
  app.footer(
      "Examples:\n"
      "  flakerec record ./queue_test --gtest_filter='Queue.*'\n"
      "  flakerec ctest --test-dir build -j8\n"
      "  flakerec hunt ./queue_test --gtest_filter=Queue.Drains\n"
      "  flakerec replay bazel-testlogs/queue/queue_test/test.outputs/outputs.zip\n"
      "  flakerec collect -o flakerec-report bazel-testlogs\n\n"
      "`flakerec COMMAND --help` and `man flakerec` say more.");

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
  if (commands.chosen()) return commands.chosen()();
  Say("name a command; see `flakerec --help`");
  return kExitUnusable;
}

}  // namespace

int RunCommandLine(std::span<char* const> words) {
  // Recording starts before CLI11 does, since every passing test pays for start-up.
  const std::string_view command = words.size() > 1 ? words[1] : "";
  if (command == "record") return RecordCommand(words, 2);

  const std::vector<std::string> rest(words.begin() + std::min<ptrdiff_t>(std::ssize(words), 2),
                                      words.end());
  try {
    if (command == "ctest-launcher") CTestLauncherCommand(rest);
    std::signal(SIGCHLD, SIG_DFL);
    if (command == "hunt") return HuntCommand(rest);
    if (command == "verify") return VerifyCommand(rest);
    // A closed pipe must unwind the stack, which ends replayed processes and removes files.
    std::signal(SIGPIPE, SIG_IGN);
    if (command == "ctest") return CTestCommand(rest);
    if (command == "ctest-check") return CTestCheckCommand(rest);
    return command == kDoctorProbeCommand ? RunDoctorProbe() : RunOtherCommand(words);
  } catch (const OutputClosed&) {
    DieOfSignal(SIGPIPE);
  } catch (const std::exception& error) {
    Say(error.what());
    return kExitUnusable;
  }
}

}  // namespace flakerec
