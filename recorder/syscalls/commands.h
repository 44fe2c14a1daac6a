#pragma once

#include <asm/prctl.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <net/if.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/ioctl.h>
#include <sys/msg.h>
#include <sys/prctl.h>
#include <sys/sem.h>
#include <sys/shm.h>

#include <array>
#include <cstdint>

#include "recorder/syscalls/table.h"

// The part of the syscall table for calls that take a command. A command without a row here gets
// its call's row in table.h.
namespace flakerec::syscalls {

struct CommandRow {
  uint16_t number;
  uint32_t command;
  Behavior behavior;
};

// Some socket options give their length in other units, write more than it says, or point to
// more memory that the kernel writes.
inline constexpr uint32_t kPlainSocketOption = 1;
constexpr bool IsPlainSocketOption(int level, int option) {
  constexpr int kFirstFirewallOption = 64;
  switch (level) {
    case SOL_SOCKET:
      return option != SO_GET_FILTER;
    case IPPROTO_TCP:
      return option != TCP_ZEROCOPY_RECEIVE;
    case IPPROTO_IP:
    case IPPROTO_IPV6:
      return option < kFirstFirewallOption && option != IP_MSFILTER && option != MCAST_MSFILTER;
    default:
      return level == IPPROTO_UDP;
  }
}

// Zero for a call that takes no command.
constexpr uint32_t CommandOf(uint64_t number, const Arguments& arguments) {
  switch (number) {
    case SYS_futex:
      return arguments[1] & FUTEX_CMD_MASK;
    case SYS_ioctl:
    case SYS_fcntl:
    case SYS_shmctl:
    case SYS_msgctl:
      return arguments[1];
    case SYS_semctl:
      return arguments[2];
    case SYS_prctl:
    case SYS_arch_prctl:
      return arguments[0];
    case SYS_getsockopt:
    case SYS_setsockopt:
      return IsPlainSocketOption(static_cast<int>(arguments[1]), static_cast<int>(arguments[2]))
                 ? kPlainSocketOption
                 : 0;
    default:
      return 0;
  }
}

// From <linux/fs.h>, which clashes with glibc's headers.
inline constexpr uint32_t kCloneFile = _IOW(0x94, 9, int);
inline constexpr uint32_t kCloneFileRange = _IOW(0x94, 13, uint64_t[4]);

namespace rows {

// clang-format off
#define COMMAND(call, command, ...) CommandRow{SYS_##call, command, Behavior(__VA_ARGS__)}

inline constexpr auto kCommands = std::to_array<CommandRow>({
    COMMAND(futex, FUTEX_WAIT, kMayBlock, kWhenChanged),
    COMMAND(futex, FUTEX_WAKE, kUnlessHandingOver),
    COMMAND(futex, FUTEX_WAIT_BITSET, kMayBlock, kWhenChanged),
    COMMAND(futex, FUTEX_WAKE_BITSET, kUnlessHandingOver),
    COMMAND(futex, FUTEX_REQUEUE, kAlways),
    COMMAND(futex, FUTEX_CMP_REQUEUE, kAlways),
    COMMAND(futex, FUTEX_WAKE_OP, kWritesOnFailure, Writes<int>(k4)),
    COMMAND(futex, FUTEX_LOCK_PI, kMayBlock, kWritesInPlace, kWritesOnFailure, Writes<int>(k0)),
    COMMAND(futex, 13 /* LOCK_PI2 */, kMayBlock, kWritesInPlace, kWritesOnFailure, Writes<int>(k0)),
    COMMAND(futex, FUTEX_TRYLOCK_PI, kWritesOnFailure, Writes<int>(k0)),
    COMMAND(futex, FUTEX_UNLOCK_PI, kWritesOnFailure, Writes<int>(k0)),
    COMMAND(futex, FUTEX_WAIT_REQUEUE_PI, kMayBlock, kWritesInPlace, kWritesOnFailure, Writes<int>(k4)),
    COMMAND(futex, FUTEX_CMP_REQUEUE_PI, kWritesOnFailure, Writes<int>(k4)),

    COMMAND(fcntl, F_DUPFD, kUnlessOutput, kDescriptors),
    COMMAND(fcntl, F_DUPFD_CLOEXEC, kUnlessOutput, kDescriptors),
    COMMAND(fcntl, F_GETFD, kAlways),
    COMMAND(fcntl, F_SETFD, kAlways),
    COMMAND(fcntl, F_GETFL, kAlways),
    COMMAND(fcntl, F_SETFL, kAlways),
    COMMAND(fcntl, F_GETLK, kAlways, Writes<struct flock>(k2)),
    COMMAND(fcntl, F_SETLK, kAlways),
    COMMAND(fcntl, F_SETLKW, kMayBlock),
    COMMAND(fcntl, F_OFD_GETLK, kAlways, Writes<struct flock>(k2)),
    COMMAND(fcntl, F_OFD_SETLK, kAlways),
    COMMAND(fcntl, F_OFD_SETLKW, kMayBlock),
    COMMAND(fcntl, F_GETOWN),
    COMMAND(fcntl, F_SETOWN),
    COMMAND(fcntl, F_GETOWN_EX, Writes<f_owner_ex>(k2)),
    COMMAND(fcntl, F_SETOWN_EX),
    COMMAND(fcntl, F_GETSIG),
    COMMAND(fcntl, F_SETSIG),
    COMMAND(fcntl, F_GETLEASE),
    COMMAND(fcntl, F_SETLEASE),
    COMMAND(fcntl, F_NOTIFY),
    COMMAND(fcntl, F_GETPIPE_SZ),
    COMMAND(fcntl, F_SETPIPE_SZ),
    COMMAND(fcntl, F_GET_SEALS),
    COMMAND(fcntl, F_ADD_SEALS),

    COMMAND(ioctl, TCGETS, kAlways, Writes<kernel::Termios>(k2)),
    COMMAND(ioctl, TCSETS),
    COMMAND(ioctl, TCSETSW, kMayBlock),
    COMMAND(ioctl, TCSETSF, kMayBlock),
    COMMAND(ioctl, TCSBRK, kMayBlock),
    COMMAND(ioctl, TCXONC),
    COMMAND(ioctl, TCFLSH),
    COMMAND(ioctl, TIOCSCTTY),
    COMMAND(ioctl, TIOCNOTTY),
    COMMAND(ioctl, TIOCGPGRP, Writes<pid_t>(k2)),
    COMMAND(ioctl, TIOCSPGRP),
    COMMAND(ioctl, TIOCGSID, Writes<pid_t>(k2)),
    COMMAND(ioctl, TIOCOUTQ, Writes<int>(k2)),
    COMMAND(ioctl, TIOCGWINSZ, kAlways, Writes<winsize>(k2)),
    COMMAND(ioctl, TIOCSWINSZ),
    COMMAND(ioctl, TIOCGPTN, Writes<unsigned>(k2)),
    COMMAND(ioctl, TIOCSPTLCK),
    COMMAND(ioctl, TIOCGPTPEER),
    COMMAND(ioctl, FIONREAD, kAlways, Writes<int>(k2)),
    COMMAND(ioctl, FIONBIO, kAlways),
    COMMAND(ioctl, FIOASYNC),
    COMMAND(ioctl, FIOCLEX, kAlways),
    COMMAND(ioctl, FIONCLEX, kAlways),
    COMMAND(ioctl, kCloneFile, kUnlessMapped, kDescriptors),
    COMMAND(ioctl, kCloneFileRange, kUnlessMapped, kDescriptors),
    COMMAND(ioctl, SIOCGIFNAME, Writes<ifreq>(k2)),
    COMMAND(ioctl, SIOCGIFINDEX, Writes<ifreq>(k2)),
    COMMAND(ioctl, SIOCGIFFLAGS, Writes<ifreq>(k2)),
    COMMAND(ioctl, SIOCGIFADDR, Writes<ifreq>(k2)),
    COMMAND(ioctl, SIOCGIFBRDADDR, Writes<ifreq>(k2)),
    COMMAND(ioctl, SIOCGIFDSTADDR, Writes<ifreq>(k2)),
    COMMAND(ioctl, SIOCGIFNETMASK, Writes<ifreq>(k2)),
    COMMAND(ioctl, SIOCGIFHWADDR, Writes<ifreq>(k2)),
    COMMAND(ioctl, SIOCGIFMTU, Writes<ifreq>(k2)),
    COMMAND(ioctl, SIOCGIFTXQLEN, Writes<ifreq>(k2)),
    COMMAND(ioctl, SIOCATMARK, Writes<int>(k2)),
    COMMAND(ioctl, 0x802c542a /* TCGETS2 */, kAlways, WritesBytes(k2, 44)),
    COMMAND(ioctl, 0x402c542b /* TCSETS2 */),
    COMMAND(ioctl, 0x80086601 /* FS_IOC_GETFLAGS */, Writes<int>(k2)),
    COMMAND(ioctl, 0x40086602 /* FS_IOC_SETFLAGS */),

    COMMAND(prctl, PR_SET_PDEATHSIG),
    COMMAND(prctl, PR_GET_PDEATHSIG, Writes<int>(k1)),
    COMMAND(prctl, PR_GET_DUMPABLE, kDebugging),
    COMMAND(prctl, PR_SET_DUMPABLE, kDebugging),
    COMMAND(prctl, PR_GET_KEEPCAPS),
    COMMAND(prctl, PR_SET_KEEPCAPS),
    COMMAND(prctl, PR_GET_SECUREBITS),
    COMMAND(prctl, PR_CAP_AMBIENT),
    COMMAND(prctl, PR_GET_THP_DISABLE),
    COMMAND(prctl, PR_SET_THP_DISABLE),
    COMMAND(prctl, PR_SET_NAME, kThreads),
    COMMAND(prctl, PR_GET_NAME, kPerThread, kAlways, WritesBytes(k1, 16)),
    COMMAND(prctl, PR_GET_SECCOMP),
    COMMAND(prctl, PR_SET_SECCOMP, kThreads),
    COMMAND(prctl, PR_CAPBSET_READ, kPerThread, kAlways),
    COMMAND(prctl, PR_GET_TSC, kDebugging, Writes<int>(k1)),
    COMMAND(prctl, PR_SET_TSC, Refused{EINVAL, kFails}),
    COMMAND(prctl, PR_SET_TIMERSLACK),
    COMMAND(prctl, PR_GET_TIMERSLACK),
    COMMAND(prctl, PR_SET_CHILD_SUBREAPER),
    COMMAND(prctl, PR_GET_CHILD_SUBREAPER, Writes<int>(k1)),
    COMMAND(prctl, PR_SET_NO_NEW_PRIVS),
    COMMAND(prctl, PR_GET_NO_NEW_PRIVS),
    COMMAND(prctl, PR_SET_PTRACER),
    COMMAND(prctl, 0x53564d41 /* PR_SET_VMA */),
    COMMAND(prctl, 59 /* PR_SET_SYSCALL_USER_DISPATCH */, Refused{EINVAL, kFails}),

    COMMAND(arch_prctl, ARCH_SET_FS, kThreads),
    COMMAND(arch_prctl, ARCH_SET_GS, kThreads),
    COMMAND(arch_prctl, ARCH_GET_FS, Writes<uint64_t>(k1)),
    COMMAND(arch_prctl, ARCH_GET_GS, Writes<uint64_t>(k1)),
    COMMAND(arch_prctl, ARCH_SET_CPUID, Refused{ENODEV}),

    COMMAND(setsockopt, kPlainSocketOption, kAlways),
    COMMAND(getsockopt, kPlainSocketOption, kWritesOnFailure, WritesShape(kByLength, k3, k4)),

    COMMAND(shmctl, IPC_RMID),
    COMMAND(shmctl, IPC_STAT, Writes<shmid_ds>(k2)),
    COMMAND(msgctl, IPC_RMID),
    COMMAND(msgctl, IPC_STAT, Writes<msqid_ds>(k2)),
    COMMAND(semctl, IPC_RMID),
    COMMAND(semctl, IPC_STAT, Writes<semid_ds>(k3)),
    COMMAND(semctl, GETVAL),
    COMMAND(semctl, SETVAL),
    COMMAND(semctl, SETALL),
    COMMAND(semctl, GETPID),
    COMMAND(semctl, GETNCNT),
});
// clang-format on

#undef COMMAND

}  // namespace rows

}  // namespace flakerec::syscalls
