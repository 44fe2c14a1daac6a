#pragma once

#include <linux/filter.h>
#include <linux/seccomp.h>

#include "tests/support/check.h"

// Adds a filter that answers one syscall with `action`, in this process and its descendants. It
// can be limited to calls whose first argument passes `test` with `value`.
inline void FilterSyscall(uint32_t number, uint32_t action, uint16_t test = BPF_JGE,
                          uint32_t value = 0) {
  sock_filter steps[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 3),
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, args)),
      {static_cast<uint16_t>(BPF_JMP | test | BPF_K), 0, 1, value},
      BPF_STMT(BPF_RET | BPF_K, action),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  };
  const sock_fprog filter = {sizeof steps / sizeof steps[0], steps};
  MUST(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
  MUST(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter));
}
