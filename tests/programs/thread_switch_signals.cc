// Among threads that switch with no stop, each signal still goes to the thread that it is for: a
// fault, a trap, SIGPIPE, one that is aimed at a thread, and a timer's. A fork copies the caller.

#include "tests/support/program.h"
#include "tests/support/relay.h"

thread_local volatile int seen[NSIG];
char* guarded;

void OnSignal(int signal, siginfo_t* info, void* context) {
  seen[signal] = seen[signal] + 1;
  if (signal != SIGSEGV) return;
  CHECK(info->si_addr == guarded);
  CHECK_EQ(RegistersOf(context)[REG_CR2], reinterpret_cast<greg_t>(guarded));
  MUST(mprotect(guarded, 4096, PROT_READ | PROT_WRITE));
}

template <typename Action>
void ExpectOwn(int signal, const Action& action) {
  const int before = seen[signal];
  action();
  CHECK_EQ(seen[signal], before + 1);
}

void Disturb(int kind, int broken_pipe) {
  if (kind == 0) {
    MUST(mprotect(guarded, 4096, PROT_NONE));
    ExpectOwn(SIGSEGV, [] { *static_cast<volatile char*>(guarded) = 1; });
  } else if (kind == 1) {
    ExpectOwn(SIGTRAP, [] { asm volatile("int3" ::: "memory"); });
  } else if (kind == 2) {
    ExpectOwn(SIGPIPE, [&] { CHECK_FAILS(write(broken_pipe, "x", 1), EPIPE); });
  } else if (kind == 3) {
    const int count = seen[SIGTRAP];
    CHECK_EQ(WaitFor(Fork([&] { CHECK_EQ(seen[SIGTRAP], count); })), 0);
  }
}

int main() {
  const int signals[] = {SIGSEGV, SIGTRAP, SIGPIPE, SIGUSR1};
  for (const int signal : signals) Handle(signal, OnSignal);
  guarded = static_cast<char*>(mmap(nullptr, 4096, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
  const Pipe broken;
  MUST(close(broken.reader()));
  Ticks::Start(10, nullptr, 1500);
  for (int way = 0; way <= Relay::kRead; ++way) {
    Relay relay(way);
    pthread_t handles[Relay::kThreads];
    RunThreads(Relay::kThreads, [&](int self) {
      handles[self] = pthread_self();
      // The first thread keeps the handlers of these, though the kernel may raise them on its
      // thread.
      if (self == 0) Mask(SIG_BLOCK, SIGSEGV, SIGTRAP, SIGPIPE);
      relay.Run(self, 100, [&](int round) {
        if (round % 12 == 11 && self != 0) Disturb(round / 12 % 4, broken.writer());
        if (round == 50) CHECK_EQ(pthread_kill(handles[(self + 1) % Relay::kThreads], SIGUSR1), 0);
      });
      CHECK_EQ(seen[SIGUSR1], 1);
      CHECK_EQ(IsBlocked(SIGSEGV), self == 0);
    });
  }
  while (Ticks::running()) sched_yield();
  Note("%d is done", getpid());
}
