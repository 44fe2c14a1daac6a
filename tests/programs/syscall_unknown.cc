// Calls, requests and advice that no table knows neither abort the recording nor lose their effect.

#include <linux/sockios.h>
#include <net/if.h>

#include "tests/support/program.h"

int main() {
  CHECK_FAILS(syscall(999, 1, 2, 3), ENOSYS);
  CHECK_FAILS(syscall(-1), ENOSYS);
  const Pipe pipe;
  char untouched[64] = {};
  CHECK_FAILS(ioctl(pipe.reader(), _IOR('~', 0x7e, untouched), untouched), ENOTTY);
  CHECK_FAILS(fcntl(pipe.reader(), 9999), EINVAL);
  CHECK_FAILS(prctl(9999, 0, 0, 0, 0), EINVAL);
  CHECK_FAILS(madvise(MapAnonymous(kPage), kPage, 9999), EINVAL);

  // This old request has no size in its number, and writes through a pointer in its argument.
  ifreq interfaces[16] = {};
  ifconf list = {sizeof interfaces, {reinterpret_cast<char*>(interfaces)}};
  const int socket_for_asking = MUST(socket(AF_INET, SOCK_DGRAM, 0));
  MUST(ioctl(socket_for_asking, SIOCGIFCONF, &list));
  Note("%d bytes of interfaces: %lx", list.ifc_len, Hash(interfaces, sizeof interfaces));

  // An obsolete call, which a kernel may lack.
  char name[64] = {};
  const int64_t result = syscall(SYS_sysfs, 2, 0, name);
  Note("first file system: %ld '%s'", result, name);
}
