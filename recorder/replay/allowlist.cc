#include "recorder/replay/allowlist.h"

#include <linux/seccomp.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include <cstddef>

#include "recorder/replay/injection.h"
#include "recorder/syscalls/kernel_types.h"
#include "recorder/x86/machine.h"

namespace flakerec {
namespace {

using FilterCode = std::vector<sock_filter>;

constexpr sock_filter kAllow = BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
// The replayer never delivers a signal, so this stops the process as surely as a kill, and lets the
// replayer say where.
constexpr sock_filter kRefuse = BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_TRAP);

// The filter sees `seccomp_data` in words of 32 bits.
constexpr uint32_t kHighHalf = sizeof(uint32_t);
constexpr uint32_t kIp = offsetof(seccomp_data, instruction_pointer);

constexpr uint32_t Argument(size_t index) {
  return offsetof(seccomp_data, args) + index * sizeof(uint64_t);
}

FilterCode Join(const std::vector<FilterCode>& parts) {
  FilterCode whole;
  for (const FilterCode& part : parts) whole.insert(whole.end(), part.begin(), part.end());
  return whole;
}

// Refuses the call unless the word at `offset` is one of `values`, apart from the `free` bits.
FilterCode RequireWord(uint32_t offset, const std::vector<uint32_t>& values, uint32_t free = 0) {
  FilterCode program = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offset),
                        BPF_STMT(BPF_ALU | BPF_AND | BPF_K, ~free)};
  for (size_t index = 0; index < values.size(); ++index) {
    const auto past_refusal = static_cast<uint8_t>(values.size() - index);
    program.push_back(BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, values[index], past_refusal, 0));
  }
  program.push_back(kRefuse);
  return program;
}

// The same for a field of 64 bits, whose high half must be zero.
FilterCode Require(uint32_t offset, const std::vector<uint32_t>& values, uint32_t free = 0) {
  return Join({RequireWord(offset + kHighHalf, {0}), RequireWord(offset, values, free)});
}

FilterCode RequireFlags(size_t argument, uint32_t allowed) {
  return Require(Argument(argument), {0}, allowed);
}

// The number must match exactly, which rules out the x32 bit.
FilterCode Allow(uint32_t number, const std::vector<FilterCode>& conditions) {
  const FilterCode body = Join({Join(conditions), {kAllow}});
  return Join({{BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
                BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, static_cast<uint8_t>(body.size()))},
               body});
}

// Other advice can reach beyond the process: for root, MADV_HWPOISON takes a page out of use.
std::vector<uint32_t> ReplayedAdvice() {
  std::vector<uint32_t> all;
  for (uint32_t advice = 0; advice <= UINT8_MAX; ++advice) {
    if (kernel::ChangesContents(advice)) all.push_back(advice);
  }
  return all;
}

}  // namespace

std::vector<sock_filter> ReplayAllowlist() {
  constexpr uint32_t kAccess = PROT_READ | PROT_WRITE | PROT_EXEC;
  constexpr uint32_t kPlacement =
      MAP_SHARED | MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED | MAP_FIXED_NOREPLACE | MAP_NORESERVE;
  static_assert(kInjectedCode.size == kPageSize && kInjectedCode.end().value() <= UINT32_MAX);
  return Join({
      RequireWord(offsetof(seccomp_data, arch), {arch::kAuditArch}),
      Require(kIp, {static_cast<uint32_t>(kInjectedCode.start.value())}, kPageSize - 1),
      Allow(SYS_mmap, {RequireFlags(2, kAccess), RequireFlags(3, kPlacement)}),
      Allow(SYS_munmap, {}),
      Allow(SYS_mprotect, {RequireFlags(2, kAccess)}),
      Allow(SYS_mremap, {RequireFlags(3, MREMAP_MAYMOVE | MREMAP_FIXED | MREMAP_DONTUNMAP)}),
      Allow(SYS_madvise, {Require(Argument(2), ReplayedAdvice())}),
      Allow(SYS_clone, {Require(Argument(0), {kForkFlags})}),
      Allow(SYS_recvmsg, {Require(Argument(0), {kSocketDescriptor})}),
      Allow(SYS_close, {Require(Argument(0), {kMappedDescriptor})}),
      {kRefuse},
  });
}

}  // namespace flakerec
