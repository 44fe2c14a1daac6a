#include "recorder/hunt/trial_options.h"

#include "recorder/hunt/run_files.h"

namespace flakerec::hunt {

RunOptions OptionsFor(const Trial& trial, RunOptions options, const std::string& folder) {
  options.out = folder;
  options.seed = trial.seed;
  options.plan = trial.plan;
  options.chaos = true;
  options.keep = trial.is_always_kept ? Keep::kAlways : Keep::kFailures;
  options.command.insert(options.command.end(), trial.arguments.begin(), trial.arguments.end());
  if (!trial.is_recorded) options.skip = {"*"};
  if (!options.timeout_nanoseconds) {
    if (trial.usual_time)
      options.time_limit = LimitAfter(*trial.usual_time) + 2 * trial.plan.longest_stall;
    if (!trial.usual_time) options.idle_limit = kFirstLimit;
  }
  if (trial.is_impatient && trial.usual_time) {
    constexpr int kTimesSlower = 3;
    options.time_limit = kTimesSlower * *trial.usual_time + 100 * kMillisecond;
    const Script script = trial.plan.script.value_or(Script());
    for (const Script::Delay& delay : script.delays) *options.time_limit += delay.length;
  }
  options.on_notes = [folder](const ChaosNotes& notes) { WriteNotes(folder, notes); };
  return options;
}

}  // namespace flakerec::hunt
