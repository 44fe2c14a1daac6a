// What exec keeps and what it resets, and that a failed exec changes nothing.
// events: exec

#include "tests/support/program.h"

constexpr int kKept = 20;
constexpr int kClosed = 21;

int main(int argc, char** argv) {
  Note("%d has its stack at %p", getpid(), static_cast<void*>(argv));
  if (argc == 1) {
    MUST(dup2(STDOUT_FILENO, kKept));
    MUST(dup3(STDOUT_FILENO, kClosed, O_CLOEXEC));
    Handle(SIGUSR1, CountSignal);
    Handle(SIGUSR2, SIG_IGN);
    Mask(SIG_BLOCK, SIGTERM);
    raise(SIGTERM);
    CHECK_FAILS(execl("missing", "missing", nullptr), ENOENT);
    close(CreateFile("garbage", "not a program"));
    CHECK_FAILS(execl("garbage", "garbage", nullptr), ENOEXEC);
    ExecSelf("second");
  }
  if (strcmp(argv[1], "second") == 0) {
    WriteText(kKept, "kept\n");
    CHECK_FAILS(write(kClosed, "x", 1), EBADF);
    CHECK(signal(SIGUSR1, SIG_DFL) == SIG_DFL);
    CHECK(signal(SIGUSR2, SIG_DFL) == SIG_IGN);
    char third[] = "third";
    char* arguments[] = {third, third, nullptr};
    MUST(fexecve(MUST(open("/proc/self/exe", O_RDONLY | O_CLOEXEC)), arguments, environ));
  }
  sigset_t pending;
  MUST(sigpending(&pending));
  CHECK(sigismember(&pending, SIGTERM));
}
