#pragma once

#include <array>
#include <type_traits>

#include "traces_schema/index.h"
#include "traces_schema/manifest.h"

// The one list of the keys of a manifest and an index, for writing and for reading.
namespace flakerec {

constexpr auto Spellings(OutcomeKind /*any*/) {
  return std::array{"passed", "failed", "crashed", "timeout", "deadlock"};
}
constexpr auto Spellings(Index::Status /*any*/) {
  return std::array{"consistently_failing", "flaky", "passed"};
}

template <typename Section, typename Visitor>
void ForEachManifestKey(Section& section, const Visitor& key) {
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
  } else {
    static_assert(std::is_same_v<Type, Manifest>);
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

template <typename Section, typename Visitor>
void ForEachScheduleKey(Section& section, const Visitor& key) {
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
  } else if constexpr (std::is_same_v<Type, Manifest::Schedule>) {
    key("strategy", section.strategy);
    key("forced_switches", section.forced_switches);
    key("delays", section.delays);
    key("pauses", section.pauses);
    key("hunt", section.hunt);
  } else {
    ForEachManifestKey(section, key);
  }
}

template <typename Section, typename Visitor>
void ForEachKey(Section& section, const Visitor& key) {
  using Type = std::remove_const_t<Section>;
  if constexpr (std::is_same_v<Type, Index::Run>) {
    key("name", section.name);
    key("path", section.path);
    key("replay_command", section.replay_command);
    key("bytes", section.bytes);
    key("complete", section.complete);
    key("started", section.started);
    key("test", section.test);
    key("ci", section.ci);
  } else if constexpr (std::is_same_v<Type, Index::Group>) {
    key("test", section.test);
    key("status", section.status);
    key("failed_runs", section.failed_runs);
    key("passed_runs", section.passed_runs);
    key("outcome", section.outcome);
    key("failure", section.failure);
    key("captures", section.captures);
    key("dropped", section.dropped);
  } else if constexpr (std::is_same_v<Type, Index::Skipped>) {
    key("path", section.path);
    key("reason", section.reason);
  } else if constexpr (std::is_same_v<Type, Index>) {
    key("max_bytes", section.max_bytes);
    key("groups", section.groups);
    key("skipped", section.skipped);
    key("uncaptured", section.uncaptured);
  } else {
    ForEachScheduleKey(section, key);
  }
}

}  // namespace flakerec
