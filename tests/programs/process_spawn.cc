// `posix_spawn`, `system` and `popen`, from several threads at once.
// buffered: rt_sigaction

#include <spawn.h>

#include "tests/support/program.h"

void SpawnAndRead(int /*index*/) {
  const Pipe output(O_CLOEXEC);
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, output.writer(), STDOUT_FILENO);
  char name[] = "child";
  char* arguments[] = {name, name, nullptr};
  pid_t child = 0;
  CHECK_EQ(posix_spawn(&child, "/no/such/program", &actions, nullptr, arguments, environ), ENOENT);
  CHECK_EQ(posix_spawn(&child, "/proc/self/exe", &actions, nullptr, arguments, environ), 0);
  char text[32] = {};
  MUST(read(output.reader(), text, sizeof text - 1));
  CHECK_EQ(strtol(text, nullptr, 10), child);
  ExpectExit(child);
  Note("spawned %d", child);
}

int main(int argc, char** /*argv*/) {
  if (argc > 1) {
    Note("%d", getpid());
    return 0;
  }
  // Before glibc 2.38, each new child makes far more of these calls.
  for (int signal = 1; signal <= 20; ++signal) MUST(sigaction(signal, nullptr, nullptr));
  RunThreads(3, SpawnAndRead);
  CHECK_EQ(system("echo shell $$; exit 6"), W_EXITCODE(6, 0));
  FILE* shell = popen("echo $$", "r");
  char line[32] = {};
  CHECK(fgets(line, sizeof line, shell) != nullptr);
  CHECK_EQ(pclose(shell), 0);
  Note("popen %s", line);
}
