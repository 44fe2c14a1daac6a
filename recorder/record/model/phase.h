#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <utility>

namespace flakerec {

// Where a thread is in its life. Only ThreadDriver changes it, and docs/design.md draws it.
enum class Phase : uint8_t {
  kNew,           // It has never been resumed.
  kStopped,       // At a recorded place, with the program's own registers.
  kRunning,       // In the program's code or the buffer's, or at a stop that is not recorded yet.
  kEnteringCall,  // At the entry of a syscall that the kernel has not been given yet.
  kInCall,
  kRestarting,  // Its call was interrupted, and will run again unless a handler does.
  kJobStopped,
  kKilled,  // It will run no more of the program, and is on its way to its exit stop.
  kExited,  // Its exit is recorded, and only the report of its death is to come.
};

constexpr const char* PhaseName(Phase phase) {
  constexpr std::array kNames = {"new",        "stopped",     "running", "entering-call", "in-call",
                                 "restarting", "job-stopped", "killed",  "exited"};
  return kNames.at(static_cast<size_t>(phase));
}

// Besides these, SIGKILL can end any phase, and a thread can die or be detached in any.
inline constexpr auto kTransitions = std::to_array<std::pair<Phase, Phase>>({
    {Phase::kNew, Phase::kStopped},           // Its spawn is recorded.
    {Phase::kNew, Phase::kRunning},           // It runs unrecorded, as before the first exec.
    {Phase::kStopped, Phase::kRunning},       // It has its turn, or has run on a lent thread.
    {Phase::kStopped, Phase::kJobStopped},    // SIGSTOP came while the recorder was moving it.
    {Phase::kRunning, Phase::kStopped},       // A preemption, a signal or a trapped instruction.
    {Phase::kRunning, Phase::kEnteringCall},  // A syscall that the buffer has not made.
    {Phase::kEnteringCall, Phase::kInCall},   // The kernel gets it.
    {Phase::kEnteringCall, Phase::kStopped},  // The recorder has answered it, or taken it back.
    {Phase::kInCall, Phase::kStopped},        // It has returned.
    {Phase::kInCall, Phase::kRestarting},     // A signal or an interrupt has woken it.
    {Phase::kInCall, Phase::kRunning},        // An exec of a program that cannot be recorded.
    {Phase::kRestarting, Phase::kInCall},     // No handler had to run.
    {Phase::kRestarting, Phase::kStopped},    // One has, or the call is taken back.
    {Phase::kJobStopped, Phase::kStopped},    // SIGCONT.
});

constexpr bool MayChange(Phase from, Phase to) {
  if (to == Phase::kKilled || to == Phase::kExited) return from <= to;
  return from == to || std::ranges::find(kTransitions, std::pair(from, to)) != kTransitions.end();
}

}  // namespace flakerec
