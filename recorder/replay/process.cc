#include "recorder/replay/process.h"

#include <sys/mman.h>
#include <sys/syscall.h>

#include <algorithm>
#include <stdexcept>
#include <system_error>
#include <utility>

#include "recorder/os/hex.h"
#include "recorder/os/proc.h"
#include "recorder/replay/injection.h"

namespace flakerec {

ReplayProcess::ReplayProcess(std::unique_ptr<SandboxedProcess> sandboxed, const ReplayFiles& files)
    : sandboxed_(std::move(sandboxed)),
      files_(files),
      tracee_(sandboxed_->tracee()),
      memory_(sandboxed_->memory()) {}

std::shared_ptr<ReplayProcess> ReplayProcess::Fork(const ReplayFiles& files) {
  auto copy = std::make_shared<ReplayProcess>(sandboxed_->Fork(), files);
  copy->patches_ = patches_;
  copy->buffer_in_use = buffer_in_use;
  copy->has_fork_advice = has_fork_advice;
  copy->auxiliary_vector = auxiliary_vector;
  return copy;
}

std::shared_ptr<ReplayProcess> ReplayProcess::Clone(const ReplayFiles& files) {
  const std::vector<ForkAdvice> advices =
      has_fork_advice ? ReadForkAdvice(tracee_.id()) : std::vector<ForkAdvice>();
  for (const auto& [range, advice] : advices) {
    Call(SYS_madvise, {range.start.value(), range.size,
                       advice == MADV_DONTFORK ? uint64_t{MADV_DOFORK} : MADV_KEEPONFORK});
  }
  std::shared_ptr<ReplayProcess> copy = Fork(files);
  for (const auto& [range, advice] : advices) {
    for (ReplayProcess* process : {this, copy.get()})
      process->Call(SYS_madvise, {range.start.value(), range.size, advice});
  }
  copy->loaded_thread = loaded_thread;
  copy->hashes_ = hashes_;
  copy->allowance_ = allowance_;
  copy->mappings_ = mappings_;
  return copy;
}

const std::vector<KernelMapping>& ReplayProcess::mappings() {
  if (!mappings_) mappings_ = ReadMappings(tracee_.id());
  return *mappings_;
}

const KernelMapping* ReplayProcess::MappingAt(Address address) {
  const std::vector<KernelMapping>& all = mappings();
  const auto found = std::ranges::partition_point(
      all, [&](const KernelMapping& mapping) { return mapping.range.end() <= address; });
  return found != all.end() && found->range.Contains(address) ? &*found : nullptr;
}

bool ReplayProcess::HasDebugRegisters() {
  static const bool kHas = [&] {
    try {
      tracee_.SetHardwareBreakpoint(kInjectedCode.start);
    } catch (const std::system_error&) {
      return false;
    }
    const bool has_trapped = StopsAtInjectedCode(tracee_, memory_);
    tracee_.SetHardwareTraps({});
    return has_trapped;
  }();
  return kHas;
}

int64_t ReplayProcess::Call(uint64_t number, const syscalls::Arguments& arguments) {
  mappings_.reset();
  return sandboxed_->Call(number, arguments);
}

int64_t ReplayProcess::MapFile(const syscalls::Arguments& arguments) {
  mappings_.reset();
  return sandboxed_->MapFile(arguments);
}

void ReplayProcess::WriteCode(Address address, std::span<const uint8_t> bytes) {
  if (memory_.TryWrite(address, bytes)) return;
  // A shared mapping that is not writable can be changed through its file alone.
  for (size_t index = 0; index < bytes.size(); ++index) {
    const Address at = address + index;
    bool written = memory_.TryWrite(at, bytes.subspan(index, 1));
    for (const KernelMapping& mapping : mappings()) {
      if (written || !mapping.shared || !mapping.range.Contains(at)) continue;
      const std::shared_ptr<ReplayFile> file = FileOf(mapping);
      written =
          file && WriteAt(file->descriptor(), mapping.file_offset + (at - mapping.range.start),
                          bytes.subspan(index, 1)) == 1;
    }
    if (!written) throw std::runtime_error("cannot write to the code at " + Hex(at));
  }
}

void ReplayProcess::AllowRunning(Nanoseconds recorded) {
  // A search can slow a tight loop down several hundredfold, and this machine may be a slow one.
  constexpr int64_t kSlowdown = 2000;
  constexpr Nanoseconds kLeast = 5 * kSecond;  // For a run that was too short to be timed.
  constexpr Nanoseconds kMost = INT64_MAX / kSlowdown / 2;
  stops_since_event_ = 0;
  allowance_ = kLeast + kSlowdown * std::clamp<Nanoseconds>(recorded, 0, kMost);
}

// A loop that traps at every turn never runs for long at a time, and is far slower still.
bool ReplayProcess::HasTrappedTooLong() {
  constexpr uint64_t kStopsPerPoll = 4096;  // Reading the CPU time costs a syscall.
  constexpr int kLeniency = 4;              // Times the allowance.
  if (++stops_since_event_ % kStopsPerPoll != 0) return false;
  if (stops_since_event_ == kStopsPerPoll) trapping_since_ = CpuTimeOf(tracee_.id());
  return (CpuTimeOf(tracee_.id()) - trapping_since_) / kLeniency > allowance_;
}

std::optional<Stop> ReplayProcess::AwaitStop(std::optional<Nanoseconds> pause_at) {
  if (pause_at) {
    if (const auto stop = tracee_.Wait(*pause_at)) return stop;
    tracee_.Interrupt();
    return tracee_.Wait();
  }
  // Most stops come sooner, and need no reading of the CPU time.
  constexpr Nanoseconds kPollInterval = 250 * kMillisecond;
  if (const auto stop = tracee_.Wait(Now() + kPollInterval)) return stop;
  // Not the wall clock, by which a sound replay on a busy machine could look endless.
  const Nanoseconds start = CpuTimeOf(tracee_.id());
  while (CpuTimeOf(tracee_.id()) - start < allowance_) {
    if (const auto stop = tracee_.Wait(Now() + kPollInterval)) return stop;
  }
  tracee_.Interrupt();
  tracee_.Wait();
  return std::nullopt;
}

std::optional<Stop> ReplayProcess::Run(ResumeMode mode, std::optional<Nanoseconds> pause_at,
                                       int awaited_signal) {
  for (bool has_pending_fault = false;;) {
    tracee_.set_syscall_number(Tracee::kNoSyscall);
    // A SIGILL from a branch into a patch must be reported where it was raised.
    if (!has_pending_fault) tracee_.set_ip(patches_.RunningAddress(tracee_.registers().ip()));
    tracee_.Resume(mode);
    const auto stop = AwaitStop(pause_at);
    if (!stop || (!pause_at && HasTrappedTooLong())) return std::nullopt;
    const bool is_pause = stop->kind() == Stop::Kind::kInterrupt && pause_at && Now() >= *pause_at;
    has_pending_fault = stop->kind() == Stop::Kind::kInterrupt && tracee_.HasPendingFault();
    if (is_pause && !has_pending_fault) return stop;
    if (stop->kind() == Stop::Kind::kSignal && stop->signal() == awaited_signal) return stop;
    if (IsOutsideSignal(tracee_, *stop)) continue;
    const Address address = tracee_.registers().ip();
    const bool branched_into_patch = stop->kind() == Stop::Kind::kSignal &&
                                     stop->signal() == SIGILL &&
                                     patches_.RunningAddress(address) != address;
    if (!branched_into_patch) return stop;
  }
}

}  // namespace flakerec
