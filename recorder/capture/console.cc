#include "recorder/capture/console.h"

#include <poll.h>
#include <unistd.h>

#include <cerrno>

#include "recorder/capture/quoting.h"

namespace flakerec {

bool WriteFully(int descriptor, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t count = write(descriptor, bytes.data(), bytes.size());
    if (count >= 0) {
      bytes.remove_prefix(count);
    } else if (errno == EAGAIN) {
      pollfd writable{descriptor, POLLOUT, 0};
      poll(&writable, 1, -1);
    } else if (errno != EINTR) {
      return false;
    }
  }
  return true;
}

std::string MessageLine(std::string_view message) {
  return "flakerec: " + Printable(message) + "\n";
}

void Say(std::string_view message) { WriteFully(STDERR_FILENO, MessageLine(message)); }

}  // namespace flakerec
