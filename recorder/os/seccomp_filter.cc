#include "recorder/os/seccomp_filter.h"

#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <cstddef>

#include "recorder/x86/machine.h"

namespace flakerec {
namespace {

sock_filter Load(uint32_t offset) { return {BPF_LD | BPF_W | BPF_ABS, 0, 0, offset}; }
sock_filter Return(uint32_t action) { return {BPF_RET | BPF_K, 0, 0, action}; }
sock_filter Jump(uint16_t test, uint32_t value, uint8_t if_true, uint8_t if_false) {
  return {static_cast<uint16_t>(BPF_JMP | BPF_K | test), if_true, if_false, value};
}

}  // namespace

bool HasSeccompFilter() { return prctl(PR_GET_SECCOMP) != 0; }

SeccompFilter::SeccompFilter(AddressRange untraced) {
  constexpr uint32_t kIp = offsetof(seccomp_data, instruction_pointer);
  program_ = {
      Load(kIp + 4),
      Jump(BPF_JEQ, untraced.start.value() >> 32, 0, 4),
      Load(kIp),
      Jump(BPF_JGE, untraced.start.value(), 0, 2),
      Jump(BPF_JGE, untraced.end().value(), 1, 0),
      Return(SECCOMP_RET_ALLOW),
  };
}

SeccompFilter SeccompFilter::Notifying(AddressRange untraced) {
  SeccompFilter filter(untraced);
  filter.program_.push_back(Return(SECCOMP_RET_USER_NOTIF));
  return filter;
}

SeccompFilter::SeccompFilter(AddressRange untraced, bool beat_refusals,
                             std::span<const uint32_t> essential)
    : SeccompFilter(untraced) {
  if (beat_refusals) {
    // A 32-bit call has other numbers, and is only ever let through.
    program_.push_back(Load(offsetof(seccomp_data, arch)));
    program_.push_back(Jump(BPF_JEQ, arch::kAuditArch, 0, essential.size() + 2));
    program_.push_back(Load(offsetof(seccomp_data, nr)));
    for (size_t index = 0; index < essential.size(); ++index) {
      program_.push_back(Jump(BPF_JEQ, essential[index], essential.size() - index, 0));
    }
    program_.push_back(Return(SECCOMP_RET_TRAP | kSeccompTrapCookie));
  }
  program_.push_back(Return(SECCOMP_RET_TRACE | kSeccompTrapCookie));
}

int SeccompFilter::Install() {
  const sock_fprog program{static_cast<uint16_t>(program_.size()), program_.data()};
  // Without SPEC_ALLOW, older kernels slow a filtered process down with speculation defences.
  auto install = [&] {
    return syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_SPEC_ALLOW,
                   &program) == 0;
  };
  if (install()) return 0;
  // The test can see no_new_privs, so it is set only where the kernel insists.
  if (errno == EACCES && prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && install()) return 0;
  return errno;
}

}  // namespace flakerec
