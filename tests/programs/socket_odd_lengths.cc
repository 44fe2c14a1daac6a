// Outputs whose length is not what the result or the buffer suggests.

#include <arpa/inet.h>

#include <initializer_list>

#include "tests/support/program.h"

void AskForLengthAlone() {
  const int endpoint = MUST(socket(AF_INET, SOCK_DGRAM, 0));
  for (int round = 0; round < 4; ++round) {
    socklen_t needed = 0;
    MUST(getsockname(endpoint, nullptr, &needed));
    CHECK_EQ(needed, sizeof(sockaddr_in));
  }
}

// Its length counts instructions.
void ReadFilterBack() {
  const int endpoint = MUST(socket(AF_INET, SOCK_DGRAM, 0));
  sock_filter steps[] = {BPF_STMT(BPF_LD | BPF_W | BPF_LEN, 0), BPF_STMT(BPF_RET | BPF_K, 77)};
  const sock_fprog filter = {2, steps};
  MUST(setsockopt(endpoint, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof filter));
  sock_filter copy[2] = {};
  socklen_t count = 2;
  MUST(getsockopt(endpoint, SOL_SOCKET, SO_GET_FILTER, copy, &count));
  Note("%u instructions, returning %u", count, copy[1].k);
}

// With MSG_TRUNC, TCP counts the bytes and drops them.
void Discard() {
  sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {}};
  auto* name = reinterpret_cast<sockaddr*>(&address);
  socklen_t size = sizeof address;
  const int listener = MUST(socket(AF_INET, SOCK_STREAM, 0));
  const int client = MUST(socket(AF_INET, SOCK_STREAM, 0));
  MUST(bind(listener, name, size));
  MUST(listen(listener, 1));
  MUST(getsockname(listener, name, &size));
  MUST(connect(client, name, size));
  const int server = MUST(accept(listener, nullptr, nullptr));
  const Pipe go;
  const Thread sender([&] {
    for (int round = 0; round < 3; ++round) {
      go.Await();
      AwaitBlocked(getpid());
      WriteText(client, "0123");
    }
  });
  char text[] = "kept";
  go.Post();
  CHECK_EQ(recv(server, text, 4, MSG_TRUNC), 4);
  for (char* buffer : {text + 0, static_cast<char*>(nullptr)}) {
    iovec part = {buffer, 4};
    msghdr message = {nullptr, 0, &part, 1, nullptr, 0, 0};
    go.Post();
    CHECK_EQ(recvmsg(server, &message, MSG_TRUNC), 4);
  }
  CHECK_TEXT(text, "kept");
}

int main() {
  AskForLengthAlone();
  ReadFilterBack();
  Discard();
}
