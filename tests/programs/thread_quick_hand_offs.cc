// After a long run of quick hand-offs a waiter still gets its signals, its timeout and its wake-up,
// and each thread keeps its own affinity.

#include "tests/support/program.h"

pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
int turn = 0;

void PassTurns(int own) {
  for (int round = 0; round < 100; ++round) {
    pthread_mutex_lock(&mutex);
    while (turn % 2 != own) pthread_cond_wait(&changed, &mutex);
    ++turn;
    pthread_cond_signal(&changed);
    pthread_mutex_unlock(&mutex);
  }
}

cpu_set_t Affinity() {
  cpu_set_t allowed;
  MUST(sched_getaffinity(0, sizeof allowed, &allowed));
  return allowed;
}

void ExpectAffinity(const cpu_set_t& expected) {
  const cpu_set_t allowed = Affinity();
  CHECK(CPU_EQUAL(&allowed, &expected));
}

void TimeOut() {
  const timespec past = {1, 0};
  pthread_mutex_lock(&mutex);
  while (pthread_cond_timedwait(&changed, &mutex, &past) != ETIMEDOUT) {
  }
  pthread_mutex_unlock(&mutex);
}

int main() {
  Handle(SIGUSR1, CountSignal);
  const cpu_set_t all = Affinity();
  Atomic stage;
  Thread other([&] {
    cpu_set_t one = {};
    for (int cpu = 0; CPU_COUNT(&one) == 0; ++cpu) {
      if (CPU_ISSET(cpu, &all)) CPU_SET(cpu, &one);
    }
    MUST(sched_setaffinity(0, sizeof one, &one));
    PassTurns(0);
    ExpectAffinity(one);
    PassTurns(0);
    TimeOut();
    PassTurns(0);
    stage.set(1);
    PassTurns(0);
    pthread_mutex_lock(&mutex);
    stage.set(2);
    while (true) pthread_cond_wait(&changed, &mutex);
  });
  PassTurns(1);
  ExpectAffinity(all);
  PassTurns(1);
  PassTurns(1);
  // With no syscall after its last wake-up.
  stage.SpinUntil(1);
  PassTurns(1);
  stage.SpinUntil(2);
  CHECK_EQ(pthread_kill(other.handle(), SIGUSR1), 0);
  Note("%d turns, handled after %ld spins", turn, signals_seen.SpinUntil(1));
  _exit(0);
}
