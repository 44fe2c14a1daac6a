#pragma once

#include <sys/prctl.h>

#include <cstdlib>

namespace flakerec {

// PR_SET_SYSCALL_USER_DISPATCH, of Linux 5.11.
inline constexpr int kSetSyscallDispatch = 59;

// The variable is for testing what older kernels get.
inline bool HasSyscallDispatch() {
  return getenv("FLAKEREC_NO_DISPATCH") == nullptr && prctl(kSetSyscallDispatch, 0, 0, 0, 0) == 0;
}

}  // namespace flakerec
