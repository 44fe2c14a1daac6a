#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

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

  // Not a system header's, and not GoogleTest's.
  bool is_users() const;
};

struct Stack {
  std::string label;
  ThreadId thread{};
  std::optional<EventNumber> event;  // For `flakerec debug --event`.
  std::vector<Frame> frames;         // Innermost first.

  // "file.cc:12", of the user's innermost frame if there is one.
  std::string Place() const;
};

struct Finding {
  std::string kind;
  bool is_observed = false;  // Else it is only suspected of causing the failure.
  std::string text;
  std::optional<std::string> variable = std::nullopt;
  std::vector<Stack> stacks = {};
};

struct Explanation {
  std::string summary;
  std::vector<Finding> findings;  // The likeliest cause first.
  std::vector<std::string> notes;
};

std::string ThreadText(ThreadId thread);

std::string FormatText(const Explanation& explanation);
std::string FormatJson(const Explanation& explanation);

}  // namespace flakerec::explain
