// With FLAKEREC=1, a test that was started directly starts again under the recorder.

#include <glob.h>
#include <sys/auxv.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <string>
#include <vector>

#include "recorder_link.h"

namespace flakerec {
namespace plugin {
namespace {

using Words = std::vector<std::string>;

std::string Variable(const char* name) {
  const char* value = getenv(name);
  return value != nullptr ? value : "";
}

// As it was given to `execve`, which argv[0] need not be.
std::string OwnPath() {
  const std::string path = reinterpret_cast<const char*>(getauxval(AT_EXECFN));
  return path.find('/') == std::string::npos ? "./" + path : path;
}

#ifdef FLAKEREC_RUNFILE
std::string FindInRunfiles() {
  std::string folder = Variable("TEST_SRCDIR");
  if (folder.empty()) folder = OwnPath() + ".runfiles";
  std::string pattern;
  for (const char c : folder) pattern += c == '/' ? std::string("/") : std::string{'\\', c};
  glob_t found{};
  glob((pattern + "/" FLAKEREC_RUNFILE).c_str(), 0, nullptr, &found);
  std::string path = found.gl_pathc > 0 ? found.gl_pathv[0] : "";
  globfree(&found);
  return path;
}
#endif

// The ways to start the recorder, best first.
std::vector<Words> Recorders() {
  const std::string chosen = Variable("FLAKEREC_PROGRAM");
  if (!chosen.empty()) return {{chosen, "record"}};
  std::vector<Words> recorders;
#ifdef FLAKEREC_RUNFILE
  recorders.push_back({FindInRunfiles()});
#endif
#ifdef FLAKEREC_INSTALLED_PROGRAM
  recorders.push_back({FLAKEREC_INSTALLED_PROGRAM, "record"});
#endif
  recorders.push_back({"flakerec", "record"});
  return recorders;
}

// Ahead of the test's own initializers, whose effects would otherwise happen twice. glibc passes
// the program's arguments to each of them.
[[gnu::constructor(101)]] void RelaunchIfAsked(int argc, char** argv) {
  const char* wanted = getenv("FLAKEREC");
  if (wanted == nullptr || strcmp(wanted, "1") != 0 || IsRecorded()) return;
  // Where recording is impossible the recorder starts us as we are, and we must not ask again.
  unsetenv("FLAKEREC");
  for (Words& words : Recorders()) {
    words.insert(words.end(), {"--", OwnPath()});
    std::vector<char*> arguments;
    for (std::string& word : words) arguments.push_back(const_cast<char*>(word.c_str()));
    if (argc > 1) arguments.insert(arguments.end(), argv + 1, argv + argc);
    arguments.push_back(nullptr);
    execvp(arguments.front(), arguments.data());
  }
  fprintf(stderr,
          "flakerec: running the test unrecorded: cannot start flakerec (%s); put it on PATH, or "
          "name it in FLAKEREC_PROGRAM\n",
          strerror(errno));
}

}  // namespace
}  // namespace plugin
}  // namespace flakerec
