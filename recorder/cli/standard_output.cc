#include "recorder/cli/standard_output.h"

#include <unistd.h>

#include <cerrno>

#include "recorder/capture/console.h"
#include "recorder/os/descriptor.h"

namespace flakerec {

void Print(std::string_view bytes) {
  if (WriteFully(STDOUT_FILENO, bytes)) return;
  if (errno == EPIPE) throw OutputClosed();
  ThrowSystemError("cannot write to stdout");
}

}  // namespace flakerec
