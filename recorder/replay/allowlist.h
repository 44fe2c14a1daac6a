#pragma once

#include <linux/filter.h>
#include <sched.h>

#include <csignal>
#include <cstdint>
#include <vector>

namespace flakerec {

// A replayed process's only descriptor is a socket, on which the replayer sends it a file to map.
// That file is open for the length of the `mmap`.
inline constexpr int kSocketDescriptor = 0;
inline constexpr int kMappedDescriptor = 1;

// The copy is a child of the replayer, and shares nothing but what is mapped as shared.
inline constexpr uint64_t kForkFlags = CLONE_PARENT | SIGCHLD;

// The seccomp filter of every replayed process. It allows the 64-bit calls that the replayer
// injects, from kInjectedCode alone. Any other raises SIGSYS, as do x32 calls and the vsyscall
// page.
std::vector<sock_filter> ReplayAllowlist();

}  // namespace flakerec
