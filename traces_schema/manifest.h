#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

namespace flakerec {

inline constexpr uint64_t kManifestSchemaVersion = 1;
inline constexpr std::string_view kManifestName = "manifest.json";

enum class OutcomeKind { kPassed, kFailed, kCrashed, kTimeout, kDeadlock };

// As the manifest spells it.
const char* OutcomeName(OutcomeKind kind);

// What a capture says about itself. docs/captures.md describes each field.
struct Manifest {
  struct Test {
    std::string name;
    std::vector<std::string> command;
    std::string runner;
    std::optional<uint64_t> shard_index;  // From 0.
    std::optional<uint64_t> shard_count;
    std::optional<uint64_t> run;  // From 1.
    // Shared by the captures of one run of the runner, which saw the test pass `passed_runs` times.
    std::optional<std::string> invocation = std::nullopt;
    uint64_t passed_runs = 0;
    bool operator==(const Test&) const = default;
  };

  struct Outcome {
    OutcomeKind kind = OutcomeKind::kPassed;
    std::optional<int> exit_code;
    std::optional<int> signal;
    bool operator==(const Outcome&) const = default;
  };

  struct Failure {
    std::string test_case;  // Empty outside any case.
    std::optional<std::string> file;
    std::optional<uint64_t> line;
    std::string message;
    uint64_t event = 0;
    std::optional<uint64_t> iteration = std::nullopt;  // Of --gtest_repeat, from 1.
    std::optional<uint64_t> shuffle_seed = std::nullopt;
    bool operator==(const Failure&) const = default;
  };

  struct Trace {
    std::string path = "trace";
    uint64_t bytes = 0;
    uint64_t events = 0;
    bool complete = true;
    bool operator==(const Trace&) const = default;
  };

  struct Recorder {
    std::string version;
    uint64_t seed = 0;
    bool chaos = false;
    bool syscall_buffer = true;
    uint64_t stops = 0;
    bool operator==(const Recorder&) const = default;
  };

  struct Access {
    uint64_t thread = 0;
    std::optional<uint64_t> event;  // Shows the thread just before it.
    uint64_t instruction = 0;
    bool writes = false;
    bool operator==(const Access&) const = default;
  };

  // Another thread's access during a pause, and the paused thread's nearest ones on either side.
  struct Conflict {
    uint64_t address = 0;
    uint64_t size = 0;
    bool is_lock = false;
    std::optional<Access> before;
    Access meanwhile;
    std::optional<Access> after;
    bool operator==(const Conflict&) const = default;
  };

  struct Sleep {
    uint64_t thread = 0;
    uint64_t event = 0;
    bool operator==(const Sleep&) const = default;
  };

  struct Pause {
    uint64_t thread = 0;
    uint64_t event = 0;
    uint64_t microseconds = 0;
    std::optional<Sleep> outlasted;
    std::vector<Conflict> conflicts;
    bool operator==(const Pause&) const = default;
  };

  struct Hunt {
    uint64_t runs = 0;
    uint64_t failed_runs = 0;
    uint64_t shrunk_from = 0;  // Forced switches and delays.
    // Of this schedule, and of one with nothing forced.
    uint64_t reruns = 0;
    uint64_t failed_reruns = 0;
    uint64_t control_runs = 0;
    uint64_t failed_control_runs = 0;
    bool is_minimal =
        false;  // The shrink has tried to do without each switch and delay that is left.
    bool operator==(const Hunt&) const = default;
  };

  // Something that --vary has changed.
  struct Variation {
    std::string kind;
    uint64_t seed = 0;
    uint64_t first = 0;  // The range of its chances that it has taken.
    uint64_t count = 0;
    uint64_t changes = 0;
    std::string text;  // Of the first change, as are the next two.
    std::optional<uint64_t> thread = std::nullopt;
    std::optional<uint64_t> event = std::nullopt;
    std::optional<bool> is_needed = std::nullopt;  // If a hunt has tried without it.
    bool operator==(const Variation&) const = default;
  };
  // What --chaos did.
  struct Schedule {
    std::string strategy;
    uint64_t forced_switches = 0;
    uint64_t delays = 0;
    std::vector<Pause> pauses;  // The latest ones.
    std::optional<Hunt> hunt;
    uint64_t stall_microseconds = 0;  // The longest of the delays.
    bool has_virtual_time = false;
    std::vector<Variation> variations;
    bool operator==(const Schedule&) const = default;
  };

  struct Times {
    std::string started;  // RFC 3339, in UTC.
    std::string ended;
    uint64_t duration_ms = 0;
    bool operator==(const Times&) const = default;
  };

  struct Host {
    std::string cpu;
    std::string kernel;
    bool operator==(const Host&) const = default;
  };

  struct Ci {
    std::optional<std::string> provider;
    std::optional<std::string> job;
    std::optional<std::string> url;
    std::optional<std::string> commit;
    bool operator==(const Ci&) const = default;
  };

  Test test;
  Outcome outcome;
  std::vector<Failure> failures;
  Trace trace;
  std::string replay_command;
  std::vector<std::string> warnings;
  Recorder recorder;
  std::optional<Schedule> schedule;
  Times times;
  Host host;
  Ci ci;
  bool operator==(const Manifest&) const = default;
};

// Bytes that are not UTF-8 become U+FFFD.
std::string AsInManifest(const std::string& text);
std::string FormatManifest(const Manifest& manifest);
// Replaces `path` in one step. Throws std::system_error.
void WriteManifest(const Manifest& manifest, const std::string& path);

// Brings the file at `path` up to date with what `amend` does, and keeps any keys of its own.
void AmendManifest(const std::string& path, const std::function<void(Manifest&)>& amend);

inline constexpr uint64_t kMaxManifestBytes = uint64_t{16} << 20;

// Both throw UnusableTrace. The manifest's `trace.path` is a single name in the manifest's folder.
Manifest ParseManifest(std::string_view text);
Manifest LoadManifest(const std::string& path);

// An array of manifests, each with its capture's `path`.
std::string FormatListing(const std::vector<std::pair<std::string, Manifest>>& captures);

constexpr auto Spellings(OutcomeKind /*any*/) {
  return std::array{"passed", "failed", "crashed", "timeout", "deadlock"};
}

template <typename Section, typename Visitor>
void ForEachKeyOfSchedule(Section& section, const Visitor& key) {
  using Type = std::remove_const_t<Section>;
  if constexpr (std::is_same_v<Type, Manifest::Access>) {
    key("thread", section.thread);
    key("event", section.event);
    key("instruction", section.instruction);
    key("writes", section.writes);
  } else if constexpr (std::is_same_v<Type, Manifest::Conflict>) {
    key("address", section.address);
    key("size", section.size);
    key("is_lock", section.is_lock);
    key("before", section.before);
    key("meanwhile", section.meanwhile);
    key("after", section.after);
  } else if constexpr (std::is_same_v<Type, Manifest::Sleep>) {
    key("thread", section.thread);
    key("event", section.event);
  } else if constexpr (std::is_same_v<Type, Manifest::Pause>) {
    key("thread", section.thread);
    key("event", section.event);
    key("microseconds", section.microseconds);
    key("outlasted", section.outlasted);
    key("conflicts", section.conflicts);
  } else if constexpr (std::is_same_v<Type, Manifest::Hunt>) {
    key("runs", section.runs);
    key("failed_runs", section.failed_runs);
    key("shrunk_from", section.shrunk_from);
    key("reruns", section.reruns);
    key("failed_reruns", section.failed_reruns);
    key("control_runs", section.control_runs);
    key("failed_control_runs", section.failed_control_runs);
    key("is_minimal", section.is_minimal);
  } else if constexpr (std::is_same_v<Type, Manifest::Schedule>) {
    key("strategy", section.strategy);
    key("forced_switches", section.forced_switches);
    key("delays", section.delays);
    key("pauses", section.pauses);
    key("hunt", section.hunt);
    key("stall_microseconds", section.stall_microseconds);
    key("virtual_time", section.has_virtual_time);
    key("variations", section.variations);
  } else {
    static_assert(std::is_same_v<Type, Manifest::Variation>);
    key("kind", section.kind);
    key("seed", section.seed);
    key("first", section.first);
    key("count", section.count);
    key("changes", section.changes);
    key("text", section.text);
    key("thread", section.thread);
    key("event", section.event);
    key("is_needed", section.is_needed);
  }
}

// The one list of a manifest's keys, for writing and for reading.
template <typename Section, typename Visitor>
void ForEachKey(Section& section, const Visitor& key) {
  using Type = std::remove_const_t<Section>;
  if constexpr (std::is_same_v<Type, Manifest::Test>) {
    key("name", section.name);
    key("command", section.command);
    key("runner", section.runner);
    key("shard_index", section.shard_index);
    key("shard_count", section.shard_count);
    key("run", section.run);
    key("invocation", section.invocation);
    key("passed_runs", section.passed_runs);
  } else if constexpr (std::is_same_v<Type, Manifest::Outcome>) {
    key("kind", section.kind);
    key("exit_code", section.exit_code);
    key("signal", section.signal);
  } else if constexpr (std::is_same_v<Type, Manifest::Failure>) {
    key("case", section.test_case);
    key("file", section.file);
    key("line", section.line);
    key("message", section.message);
    key("event", section.event);
    key("iteration", section.iteration);
    key("shuffle_seed", section.shuffle_seed);
  } else if constexpr (std::is_same_v<Type, Manifest::Trace>) {
    key("path", section.path);
    key("bytes", section.bytes);
    key("events", section.events);
    key("complete", section.complete);
  } else if constexpr (std::is_same_v<Type, Manifest::Recorder>) {
    key("version", section.version);
    key("seed", section.seed);
    key("chaos", section.chaos);
    key("syscall_buffer", section.syscall_buffer);
    key("stops", section.stops);
  } else if constexpr (std::is_same_v<Type, Manifest::Times>) {
    key("started", section.started);
    key("ended", section.ended);
    key("duration_ms", section.duration_ms);
  } else if constexpr (std::is_same_v<Type, Manifest::Host>) {
    key("cpu", section.cpu);
    key("kernel", section.kernel);
  } else if constexpr (std::is_same_v<Type, Manifest::Ci>) {
    key("provider", section.provider);
    key("job", section.job);
    key("url", section.url);
    key("commit", section.commit);
  } else if constexpr (!std::is_same_v<Type, Manifest>) {
    ForEachKeyOfSchedule(section, key);
  } else {
    key("test", section.test);
    key("outcome", section.outcome);
    key("failures", section.failures);
    key("trace", section.trace);
    key("replay_command", section.replay_command);
    key("warnings", section.warnings);
    key("recorder", section.recorder);
    key("schedule", section.schedule);
    key("times", section.times);
    key("host", section.host);
    key("ci", section.ci);
  }
}

}  // namespace flakerec
