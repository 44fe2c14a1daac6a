#pragma once

#include <cstdint>
#include <string>

#include "traces_schema/event.h"

namespace flakerec {

// Where a recording goes while the test runs. Every method throws an exception whose message is fit
// for the user when it cannot go on: a full disk, or the size limit.
class TraceSink {
 public:
  virtual ~TraceSink() = default;

  virtual void Append(const Event& event) = 0;

  // Keeps the open file `descriptor` (by a duplicate of it) as the contents of a stored file.
  // Nothing is copied until the trace is saved.
  virtual void HoldFile(FileId file, int descriptor, const std::string& path) = 0;

  // Copies a held file now, because it is about to change. Holes stay holes.
  virtual void CopyHeldFile(FileId file) = 0;
};

}  // namespace flakerec
