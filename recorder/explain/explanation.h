#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "recorder/debug/trace_index.h"
#include "traces_schema/address.h"
#include "traces_schema/ids.h"

namespace flakerec::explain {

struct Frame {
  Address address;
  std::string function;  // Each of these is empty if it is not known.
  std::string file;
  uint64_t line = 0;
  std::string module;
  // Only the line table is known, so the line may be of a function that is inlined in this one.
  bool may_be_inlined = false;
  std::string folder = {};     // That the compiler ran in.
  uint64_t function_line = 0;  // Where the function is defined.

  bool is_frameworks() const;
  // Not a system header's, and not GoogleTest's.
  bool is_users() const;
  // The same, or with no debug information, not a system library's.
  bool may_be_users() const;
  std::string Place() const;
};

struct SourceLine {
  uint64_t number = 0;
  std::string text;
};

struct Stack {
  std::string label;
  ThreadId thread{};
  std::optional<EventNumber> event;     // For `flakerec debug --event`,
  std::vector<Frame> frames;            // Innermost first.
  debug::Place::Visit visit = {};       // and its `--visit`.
  std::vector<SourceLine> source = {};  // Around the user's frame.

  // The innermost, or null.
  const Frame* UsersFrame() const;
  // "file.cc:12", of that frame if there is one.
  std::string Place() const;
  // For `flakerec debug`. Empty if there is no such moment.
  std::string DebugOptions() const;
};

struct Finding {
  std::string kind;
  bool is_observed = false;  // Else it is only suspected of causing the failure.
  std::string text;
  std::optional<std::string> variable = std::nullopt;
  std::vector<Stack> stacks = {};
  // For a finding that says why, and not only where: that in a few words, and the stack to blame.
  std::string cause = {};
  size_t guilty = 0;
  bool is_sequence = false;  // The stacks are in the order in which they happened.
};

struct Explanation {
  std::string summary;
  std::vector<Finding> findings;  // The likeliest cause first.
  std::vector<std::string> notes;
};

std::string ThreadText(ThreadId thread);
// "1.5 s", "300 µs"
std::string DurationText(int64_t nanoseconds);

}  // namespace flakerec::explain
