#pragma once

#include <sys/mman.h>

#include <array>
#include <cstdint>

// What the kernel and ptrace show, where glibc's headers have something else or nothing.
namespace flakerec::kernel {

struct SignalAction {
  uint64_t handler = 0;
  uint64_t flags = 0;
  uint64_t restorer = 0;
  uint64_t mask = 0;
};

struct Termios {
  std::array<uint32_t, 4> modes;
  uint8_t line;
  std::array<uint8_t, 19> control_characters;
};

struct CloneArguments {
  uint64_t flags, pidfd, child_tid, parent_tid, exit_signal, stack, stack_size, tls;
};

// The results of an interrupted call that only a tracer sees.
inline constexpr int64_t kRestartIfAsked = -512;        // ERESTARTSYS
inline constexpr int64_t kRestartAlways = -513;         // ERESTARTNOINTR
inline constexpr int64_t kRestartUnlessHandled = -514;  // ERESTARTNOHAND
inline constexpr int64_t kRestartWhereLeft = -516;      // ERESTART_RESTARTBLOCK

constexpr bool IsRestart(int64_t result) {
  return result == kRestartIfAsked || result == kRestartAlways || result == kRestartUnlessHandled ||
         result == kRestartWhereLeft;
}

constexpr uint64_t SignalBit(int signal) { return uint64_t{1} << (signal - 1); }
inline constexpr int kLastSignal = 64;

// These are newer than the oldest headers that we build with.
inline constexpr uint32_t kAdviseDontNeedLocked = 24;
inline constexpr uint32_t kAdviseGuardInstall = 102;
inline constexpr uint64_t kMapDroppable = 0x08;

// A guard page loses its contents. Replay makes any page fault where the recording had it missing.
constexpr uint32_t AdviceForReplay(uint32_t advice) {
  return advice == kAdviseDontNeedLocked || advice == kAdviseGuardInstall ? MADV_DONTNEED : advice;
}

// Whether this `madvise` changes what memory, or a child's copy of it, holds.
constexpr bool ChangesContents(uint32_t advice) {
  return advice == MADV_DONTNEED || advice == MADV_REMOVE || advice == MADV_DONTFORK ||
         advice == MADV_DOFORK || advice == MADV_WIPEONFORK || advice == MADV_KEEPONFORK;
}

inline constexpr int kLandlockRestrictSelf =
    446;  // Newer than the oldest headers that we build with.

}  // namespace flakerec::kernel
