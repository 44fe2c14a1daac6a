// A blocked `recvmsg` fills data, control and header. One descriptor that it receives is stdout.

#include "tests/support/program.h"

struct Message {
  char text[8] = {};
  iovec parts[2] = {{text, 3}, {text + 3, 5}};
  alignas(cmsghdr) char control[CMSG_SPACE(2 * sizeof(int))] = {};
  msghdr header = {nullptr, 0, parts, 2, control, sizeof control, 0};
};

int main() {
  int ends[2];
  MUST(socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
  const pid_t sender = Fork([&] {
    const int passed[] = {CreateFile("file", "contents"), STDOUT_FILENO};
    MUST(lseek(passed[0], 0, SEEK_SET));
    Message message;
    memcpy(message.text, "message", sizeof message.text);
    cmsghdr* control = CMSG_FIRSTHDR(&message.header);
    control->cmsg_len = CMSG_LEN(sizeof passed);
    control->cmsg_level = SOL_SOCKET;
    control->cmsg_type = SCM_RIGHTS;
    memcpy(CMSG_DATA(control), passed, sizeof passed);
    AwaitBlocked(getppid());
    CHECK_EQ(sendmsg(ends[1], &message.header, 0), 8);
  });
  Message message;
  CHECK_EQ(recvmsg(ends[0], &message.header, 0), 8);
  CHECK_TEXT(message.text, "message");
  int received[2];
  memcpy(received, CMSG_DATA(CMSG_FIRSTHDR(&message.header)), sizeof received);
  ExpectText(received[0], "contents");
  WriteText(received[1], "through a received descriptor\n");
  ExpectExit(sender);
}
