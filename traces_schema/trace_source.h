#pragma once

#include <optional>
#include <stdexcept>

#include "traces_schema/event.h"

namespace flakerec {

// The trace is damaged, foreign or of a newer format, or this machine cannot replay it.
class UnusableTrace : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// A saved trace, read from its start. Every method throws UnusableTrace on damage.
class TraceSource {
 public:
  virtual ~TraceSource() = default;

  // Nothing after the last event, or at a torn end.
  virtual std::optional<Event> Next() = 0;

  // Writes a stored file's contents into the empty file `descriptor`. Holes stay holes.
  virtual void ExtractFile(FileId file, int descriptor) = 0;
};

}  // namespace flakerec
