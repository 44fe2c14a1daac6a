#pragma once

#include <optional>
#include <span>

#include "recorder/syscalls/behavior.h"
#include "recorder/tracee/memory.h"
#include "recorder/tracee/tracee.h"
#include "recorder/x86/search_stub.h"

namespace flakerec {

// A replayed process, as far as a search needs it.
class SearchHost {
 public:
  virtual ~SearchHost() = default;

  virtual Tracee& tracee() = 0;
  virtual const Memory& memory() = 0;

  // Makes a syscall in the process, and leaves its registers as they were.
  virtual int64_t Call(uint64_t number, const syscalls::Arguments& arguments) = 0;

  // Writes to any mapping, a shared and read-only one too.
  virtual void WriteCode(Address address, std::span<const uint8_t> bytes) = 0;

  // Runs to the next stop that the program causes. Nothing if it has run for too long.
  virtual std::optional<Stop> Run(ResumeMode mode) = 0;

  // A debugger may also stop the thread for reasons of its own, which ends the search.
  virtual bool is_paused() const { return false; }
  // That stop was in the search's own code, and does not count.
  virtual void CancelPause() {}
  // From now on, the thread may run copies of its instructions in this stub.
  virtual void NoteStub(const arch::SearchStub& /*stub*/) {}
};

}  // namespace flakerec
