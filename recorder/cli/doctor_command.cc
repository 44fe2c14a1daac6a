#include "recorder/cli/doctor_command.h"

#include <fcntl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <stdexcept>
#include <string>

#include "recorder/capture/opened_capture.h"
#include "recorder/capture/outcome_text.h"
#include "recorder/capture/quoting.h"
#include "recorder/capture/run_test_command.h"
#include "recorder/cli/doctor_probe.h"
#include "recorder/cli/exit_codes.h"
#include "recorder/cli/machine_checks.h"
#include "recorder/cli/replay_command.h"
#include "recorder/cli/standard_output.h"
#include "recorder/os/descriptor.h"
#include "recorder/os/folders.h"
#include "recorder/os/proc.h"
#include "recorder/x86/host.h"
#include "traces_schema/trace_reader.h"

namespace flakerec {
namespace {

using Level = Finding::Level;

constexpr int64_t kProbeTimeoutNanoseconds = 20'000'000'000;

void PrintFinding(const Finding& finding) {
  constexpr std::array<const char*, 3> kLabels = {"ok       ", "note     ", "PROBLEM  "};
  Print(kLabels[static_cast<size_t>(finding.level)] + finding.subject + ": " +
        Printable(finding.text) + "\n");
}

// Leaves a capture in `folder`, and returns what the probe printed.
std::string RecordProbe(const std::string& folder) {
  RunOptions options;
  options.command = {ReadLink("/proc/self/exe"), kDoctorProbeCommand};
  options.out = folder;
  options.keep = Keep::kAlways;
  options.require = true;
  options.timeout_nanoseconds = kProbeTimeoutNanoseconds;
  const Descriptor output = Descriptor::Open(folder + "/stdout", O_WRONLY | O_CREAT, 0600);
  const Descriptor errors = Descriptor::Open(folder + "/stderr", O_WRONLY | O_CREAT, 0600);
  const pid_t wrapper = fork();
  if (wrapper < 0) ThrowSystemError("cannot fork");
  if (wrapper == 0) {
    dup2(output.get(), STDOUT_FILENO);
    dup2(errors.get(), STDERR_FILENO);
    RunTestCommand(options);
  }
  int status = 0;
  waitpid(wrapper, &status, 0);
  const std::string complaint = ReadSmallFile(folder + "/stderr").value_or("");
  if (status != 0 || !complaint.empty()) {
    throw std::runtime_error("the probe " + DescribeWaitStatus(status) + ": " +
                             complaint.substr(0, complaint.find('\n')));
  }
  return ReadSmallFile(folder + "/stdout").value_or("");
}

// Returns the number of events.
uint64_t ReplayProbe(const std::string& folder, const std::string& recorded_output) {
  const OpenedCapture capture(folder);
  TraceReader trace(capture.trace_folder());
  std::string output;
  const ReplayResult result = Replay(trace, [&](Stream /*stream*/, std::span<const uint8_t> bytes) {
    output.append(bytes.begin(), bytes.end());
  });
  if (!result.end) throw std::runtime_error(DescribeReplay(result, capture.manifest()));
  if (output != recorded_output) {
    throw std::runtime_error("the probe printed '" + output + "', not '" + recorded_output + "'");
  }
  return result.events;
}

std::vector<Finding> CheckRecordAndReplay() {
  std::vector<Finding> findings;
  try {
    const TemporaryFolder folder;
    const std::string output = RecordProbe(folder.path());
    findings.push_back(
        {Level::kOk, "record", "a probe with a thread, a spin, a signal and a clock"});
    const uint64_t events = ReplayProbe(folder.path(), output);
    findings.push_back({Level::kOk, "replay", "faithful, " + std::to_string(events) + " events"});
  } catch (const std::exception& error) {
    findings.push_back({Level::kProblem, findings.empty() ? "record" : "replay", error.what()});
  }
  return findings;
}

}  // namespace

int RunDoctor() {
  const Manifest::Host host = arch::IdentifyHost();
  PrintFinding({Level::kOk, "machine", host.kernel + " on " + host.cpu});
  for (const Finding& finding : CheckMachine()) PrintFinding(finding);
  const std::vector<Finding> trial = CheckRecordAndReplay();
  for (const Finding& finding : trial) PrintFinding(finding);
  const bool works = trial.back().level == Level::kOk;
  Print(works ? "Recording works on this machine.\n"
              : "Recording does not work on this machine.\n");
  return works ? kExitSuccess : kExitUnhealthy;
}

}  // namespace flakerec
