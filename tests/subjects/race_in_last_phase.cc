// Two workers take thousands of harmless tasks, and then one each that races with the other's.

#include <semaphore.h>

#include "tests/support/program.h"

using Task = void (*)();

struct Worker {
  Worker() {
    MUST(sem_init(&has_task, 0, 0));
    MUST(sem_init(&is_done, 0, 0));
  }

  void Serve() {
    while (sem_wait(&has_task) == 0 && task != nullptr) {
      task();
      MUST(sem_post(&is_done));
    }
  }
  void Give(Task next) {
    task = next;
    MUST(sem_post(&has_task));
  }

  sem_t has_task;
  sem_t is_done;
  Task task = nullptr;
};

volatile int total = 0;

void Rest() {}
void Count() { total = total + 1; }

int main() {
  Worker first;
  Worker second;
  const Thread one([&] { first.Serve(); });
  const Thread other([&] { second.Serve(); });
  const auto run_in_both = [&](Task task) {
    first.Give(task);
    second.Give(task);
    MUST(sem_wait(&first.is_done));
    MUST(sem_wait(&second.is_done));
  };
  for (int round = 0; round < 1000; ++round) run_in_both(Rest);
  run_in_both(Count);
  CHECK_EQ(total, 2);
  first.Give(nullptr);
  second.Give(nullptr);
}
