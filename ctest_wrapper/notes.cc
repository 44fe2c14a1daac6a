#include "ctest_wrapper/notes.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <cerrno>

#include "recorder/capture/console.h"

namespace flakerec::ctest {

void Notes::Hold() {
  file_ = Descriptor::TryOpen(path_, O_WRONLY | O_APPEND | O_CREAT, 0600);
  flock(file_.get(), LOCK_SH);
}

void Notes::Add(char kind, const std::string& text) const {
  WriteFully(file_.get(), kind + text + '\0');
}

Notes::Contents Notes::ReadOnceReleased() const {
  const Descriptor file = Descriptor::TryOpen(path_, O_RDWR);
  TEMP_FAILURE_RETRY(flock(file.get(), LOCK_EX));
  const std::string text = ReadSmallFile(path_).value_or("");
  Contents contents;
  contents.has_launched = file.valid();
  for (size_t start = 0, end = 0; (end = text.find('\0', start + 1)) != std::string::npos;
       start = end + 1) {
    const std::string note = text.substr(start + 1, end - start - 1);
    if (text[start] == 'P') ++contents.passes[note];
    if (text[start] == 'M') contents.messages.insert(note);
  }
  return contents;
}

}  // namespace flakerec::ctest
