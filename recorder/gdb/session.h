#pragma once

#include <functional>
#include <optional>
#include <string>
#include <utility>

#include "recorder/debug/diversion.h"
#include "recorder/debug/symbol_files.h"
#include "recorder/debug/timeline.h"
#include "recorder/debug/trace_index.h"
#include "recorder/gdb/connection.h"
#include "recorder/gdb/scratch_memory.h"
#include "recorder/os/terminal_filter.h"

namespace flakerec::gdb {

// The replay as GDB sees it: where it stands and why, its traps, and any copy that GDB has written
// to. It outlives a connection.
class Session {
 public:
  // `on_event` is told of progress. `symbol_files` outlives this.
  Session(const TraceReader& trace, debug::SymbolFiles& symbol_files, debug::TraceIndex trace_index,
          size_t program, uint64_t checkpoint_bytes, debug::Cursor::EventHandler on_event);

  // Null while there is none.
  void set_connection(Connection* connection) { connection_ = connection; }

  const debug::TraceIndex& trace_index() const { return trace_index_; }
  debug::SymbolFiles& symbol_files() { return symbol_files_; }
  size_t program_index() const { return program_index_; }
  debug::Timeline& timeline() { return timeline_; }
  debug::Cursor& now() { return timeline_.now(); }
  debug::Traps& traps() { return traps_; }
  const debug::Halt& halt() const { return halt_; }
  // For a halt at a signal.
  int signal() const { return signal_; }

  // Whether the halt ends a motion, and not a jump.
  bool has_stepped() const { return has_stepped_; }

  bool HasThread(ThreadId thread);
  // These two read the throwaway copy, if there is one.
  arch::ThreadContext ContextOf(ThreadId thread);
  ReplayProcess& process() { return diversion_ ? diversion_->process() : now().process(); }
  debug::Diversion& Divert();
  // Unless a call is under way in it.
  void ForgetDiversion();

  // The program's memory, and what the debugger has allocated.
  Bytes Read(AddressRange range);
  bool Write(Address address, std::span<const uint8_t> bytes);
  Address Allocate(uint64_t size);

  struct Motion {
    bool backwards = false;
    std::optional<ThreadId> stepping;  // Else it continues.
    AddressRange step_range;           // It steps on while it is in here.
    std::optional<ThreadId> only_thread;
  };
  void Move(const Motion& motion);
  void GoTo(const debug::Place& place);
  // To just before the latest call that was made with that stack pointer.
  void GoBackToCall(Address callers_stack);
  // Forwards, to the next time that any thread comes to `code`.
  void RunTo(Address code);
  // Whether one of these has been called since GDB last asked.
  bool TakeJump() { return std::exchange(has_jumped_, false); }

  // To GDB's console. Only while it waits for a motion or a monitor command.
  void Print(std::string_view bytes);

 private:
  debug::Halt MoveReplay(const Motion& motion, const debug::Traps& traps);
  void DropDiversion();
  void Attempt(const std::function<debug::Halt()>& move);
  bool IsInterrupted() { return connection_ != nullptr && connection_->IsInterrupted(); }
  OutputHandler PrintOutput();

  Connection* connection_ = nullptr;
  TerminalFilter console_filter_;
  debug::SymbolFiles& symbol_files_;
  debug::TraceIndex trace_index_;
  size_t program_index_;
  debug::Timeline timeline_;
  debug::Traps traps_;
  std::optional<debug::Diversion> diversion_;
  ScratchMemory scratch_;
  debug::Halt halt_;
  int signal_ = 0;
  bool has_stepped_ = false;
  bool has_jumped_ = false;
};

}  // namespace flakerec::gdb
