#include "recorder/cli/record_command.h"

#include <unistd.h>

#include <string>

#include "recorder/capture/console.h"
#include "recorder/capture/run_test_command.h"
#include "recorder/capture/version.h"
#include "recorder/cli/exit_codes.h"
#include "recorder/cli/record_options.h"

namespace flakerec {
namespace {

std::string Help(const std::string& command) {
  return "Usage: " + command +
         " [OPTIONS] [--] COMMAND...\n"
         "\n"
         "Runs a test under the recorder and ends the way it does. A failure leaves a\n"
         "capture for `flakerec replay`; a pass leaves nothing.\n"
         "\n"
         "Options, each also a variable (--max-size is FLAKEREC_MAX_SIZE):\n" +
         RecordOptionsHelp();
}

}  // namespace

int RecordCommand(std::span<char* const> words, size_t first_option) {
  const std::string command = first_option == 1 ? "wrap" : "flakerec record";
  RecordArguments arguments;
  try {
    arguments = ParseRecordArguments(words.subspan(first_option - 1));
  } catch (const UsageError& error) {
    Say(std::string(error.what()) + "; see `" + command + " --help`");
    return kExitUnusable;
  }
  switch (arguments.request) {
    case RecordArguments::Request::kRun:
      arguments.options.invoked_as = words.front();
      RunTestCommand(arguments.options);
    case RecordArguments::Request::kHelp:
      WriteFully(STDOUT_FILENO, Help(command));
      break;
    case RecordArguments::Request::kVersion:
      WriteFully(STDOUT_FILENO, std::string("flakerec ") + kVersion + "\n");
      break;
  }
  return kExitSuccess;
}

}  // namespace flakerec
