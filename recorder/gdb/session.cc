#include "recorder/gdb/session.h"

#include <algorithm>
#include <utility>

#include "recorder/os/hex.h"
#include "recorder/replay/divergence.h"
#include "recorder/x86/abi.h"

namespace flakerec::gdb {

using debug::Halt;

Session::Session(const TraceReader& trace, debug::SymbolFiles& symbol_files,
                 debug::TraceIndex trace_index, size_t program, uint64_t checkpoint_bytes,
                 debug::Cursor::EventHandler on_event)
    : symbol_files_(symbol_files),
      trace_index_(std::move(trace_index)),
      program_index_(program),
      timeline_(trace, trace_index_.programs.at(program), checkpoint_bytes,
                {PrintOutput(), std::move(on_event), [this] { return IsInterrupted(); }}),
      halt_{Halt::Reason::kArrived, now().thread()} {}

OutputHandler Session::PrintOutput() {
  return [this](Stream /*stream*/, std::span<const uint8_t> bytes) {
    Print({reinterpret_cast<const char*>(bytes.data()), bytes.size()});
  };
}

void Session::Print(std::string_view bytes) {
  const std::string text = console_filter_.Pass(bytes);
  constexpr size_t kPieceBytes = 4096;
  for (size_t start = 0; connection_ != nullptr && start < text.size(); start += kPieceBytes) {
    connection_->Send("O" + HexDigits(text.substr(start, kPieceBytes)));
  }
}

bool Session::HasThread(ThreadId thread) {
  return std::ranges::count(now().Threads(), thread) != 0;
}

arch::ThreadContext Session::ContextOf(ThreadId thread) {
  return diversion_ ? diversion_->ContextOf(thread)
                    : arch::ThreadContext{now().RegistersOf(thread), now().ExtendedStateOf(thread)};
}

debug::Diversion& Session::Divert() {
  if (!diversion_) diversion_.emplace(now(), PrintOutput(), [this] { return IsInterrupted(); });
  scratch_.LendTo(diversion_->process());
  return *diversion_;
}

void Session::DropDiversion() {
  if (diversion_) scratch_.TakeBackFrom(diversion_->process());
  diversion_.reset();
}

Bytes Session::Read(AddressRange range) {
  return !diversion_ && scratch_.Contains(range.start) ? scratch_.Read(range)
                                                       : debug::ReadProgramMemory(process(), range);
}

bool Session::Write(Address address, std::span<const uint8_t> bytes) {
  return !diversion_ && scratch_.Contains(address)
             ? scratch_.Write(address, bytes)
             : Divert().process().memory().TryWrite(address, bytes);
}

Address Session::Allocate(uint64_t size) {
  const Address address = scratch_.Allocate(process(), size);
  if (diversion_) scratch_.LendTo(diversion_->process());
  return address;
}

void Session::ForgetDiversion() {
  if (diversion_ && !diversion_->diverted_thread()) DropDiversion();
}

void Session::Move(const Motion& motion) {
  has_stepped_ = true;
  ForgetDiversion();
  if (diversion_ && !motion.backwards) {
    const debug::Diversion::Outcome outcome =
        diversion_->Run(diversion_->diverted_thread().value(), traps_, motion.stepping.has_value());
    halt_ = outcome.halt;
    signal_ = outcome.signal;
    return;
  }
  debug::Traps traps = traps_;
  traps.only_thread = motion.only_thread;
  Attempt([&] { return MoveReplay(motion, traps); });
  if (halt_.reason == Halt::Reason::kEnd)
    Print("flakerec: this is the end of the process's recording; you can still go backwards\n");
}

Halt Session::MoveReplay(const Motion& motion, const debug::Traps& traps) {
  if (!motion.stepping)
    return motion.backwards ? timeline_.ReverseContinue(traps) : timeline_.Continue(traps);
  if (motion.backwards) return timeline_.ReverseStep(*motion.stepping, traps);
  while (true) {
    const Halt halt = timeline_.Step(*motion.stepping, traps);
    if (halt.reason != Halt::Reason::kArrived || halt.thread != now().thread()) return halt;
    if (!motion.step_range.Contains(now().RegistersOf(halt.thread).ip())) return halt;
    if (const auto trap = debug::TrapAt(now(), traps)) return *trap;
    if (IsInterrupted()) return {Halt::Reason::kInterrupt, halt.thread};
  }
}

void Session::GoTo(const debug::Place& place) {
  has_stepped_ = false;
  has_jumped_ = connection_ != nullptr;
  Attempt([&] { return timeline_.GoTo(place); });
}

void Session::GoBackToCall(Address callers_stack) {
  has_stepped_ = false;
  has_jumped_ = true;
  debug::Traps traps;
  traps.watchpoints.push_back({arch::ReturnAddressSlot(callers_stack)});
  Attempt([&] { return Halt{Halt::Reason::kArrived, timeline_.ReverseContinue(traps).thread}; });
}

void Session::RunTo(Address code) {
  has_stepped_ = false;
  has_jumped_ = true;
  debug::Traps traps;
  traps.breakpoints[code] = Read({code, 1});
  Attempt([&] { return Halt{Halt::Reason::kArrived, timeline_.Continue(traps).thread}; });
}

void Session::Attempt(const std::function<Halt()>& move) {
  DropDiversion();
  try {
    halt_ = move();
  } catch (const std::runtime_error& error) {
    const std::string text = "replay diverged after event " +
                             std::to_string(Raw(timeline_.checkpoints().last().event()) - 1) +
                             ": " + error.what();
    if (connection_ == nullptr && dynamic_cast<const Diverged*>(&error) != nullptr)
      throw Diverged(text);
    if (connection_ == nullptr) throw;
    Print("flakerec: " + text + "; it is back at the last checkpoint\n");
    timeline_.Recover();
    halt_ = {Halt::Reason::kInterrupt, now().thread()};
  }
  if (!HasThread(halt_.thread)) halt_.thread = now().thread();
  signal_ = now().kind() == debug::Cursor::Kind::kSignal ? now().signal().signal : 0;
}

}  // namespace flakerec::gdb
