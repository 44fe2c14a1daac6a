// System V shared memory, attached twice and across fork, with a semaphore and a message queue.

#include <sys/msg.h>
#include <sys/sem.h>
#include <sys/shm.h>

#include "tests/support/program.h"

int main() {
  const int segment = MUST(shmget(IPC_PRIVATE, 2 * kPage, 0600));
  auto* first = static_cast<char*>(MUST(shmat(segment, nullptr, 0)));
  const auto* second = static_cast<char*>(MUST(shmat(segment, nullptr, SHM_RDONLY)));
  MUST(shmctl(segment, IPC_RMID, nullptr));
  const int semaphore = MUST(semget(IPC_PRIVATE, 1, 0600));
  const int queue = MUST(msgget(IPC_PRIVATE, 0600));
  struct {
    int64_t type = 1;
    pid_t sender = 0;
  } message;

  const pid_t child = Fork([&] {
    snprintf(first + kPage, 32, "child %d", getpid());
    AwaitBlocked(getppid());
    sembuf post = {0, 1, 0};
    MUST(semop(semaphore, &post, 1));
    message.sender = getpid();
    MUST(msgsnd(queue, &message, sizeof message.sender, 0));
  });
  sembuf take = {0, -1, 0};
  MUST(semop(semaphore, &take, 1));
  MUST(semctl(semaphore, 0, IPC_RMID));
  CHECK_TEXT(second + kPage, "child");
  MUST(msgrcv(queue, &message, sizeof message.sender, 0, 0));
  MUST(msgctl(queue, IPC_RMID, nullptr));
  CHECK_EQ(message.sender, child);
  ExpectExit(child);

  MUST(shmdt(first));
  shmid_ds status = {};
  MUST(shmctl(segment, IPC_STAT, &status));
  CHECK_EQ(status.shm_nattch, 1);
  Note("%s in segment %d", second + kPage, segment);
}
