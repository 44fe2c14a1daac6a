// Usage: wait_on_sockets WAY [PORT]
// Waits for long beside connections of its own, or for one of TCP's timers.

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/un.h>

#include "tests/support/program.h"

constexpr int kLong = 600;

double Seconds() {
  timespec time;
  MUST(clock_gettime(CLOCK_MONOTONIC, &time));
  return static_cast<double>(time.tv_sec) + static_cast<double>(time.tv_nsec) / 1e9;
}

struct Listener {
  Listener() {
    socklen_t size = sizeof address;
    MUST(bind(descriptor, name(), size));
    MUST(getsockname(descriptor, name(), &size));
    MUST(listen(descriptor, 1));
  }

  sockaddr* name() { return reinterpret_cast<sockaddr*>(&address); }
  int Connect() {
    const int client = MUST(socket(AF_INET, SOCK_STREAM, 0));
    MUST(connect(client, name(), sizeof address));
    return client;
  }
  int Accept() const { return MUST(accept(descriptor, nullptr, nullptr)); }

  int descriptor = MUST(socket(AF_INET, SOCK_STREAM, 0));
  sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {}};
};

void SetTimeout(int socket, int option, timeval length) {
  MUST(setsockopt(socket, SOL_SOCKET, option, &length, sizeof length));
}

template <typename Wait>
void TimesOut(const Wait& wait) {
  const double start = Seconds();
  CHECK_FAILS(wait(), EAGAIN);
  CHECK(Seconds() - start >= kLong && Seconds() - start < kLong + 2);
}

void SleepBesideConnection() {
  Listener listener;
  sleep(kLong);
  const int client = listener.Connect();
  WriteText(client, "x");
  for (int round = 0; round < 100; ++round) sleep(1);
  // Each answer's acknowledgement is delayed, which holds nothing back.
  const int server = listener.Accept();
  constexpr int kOn = 1;
  MUST(setsockopt(client, IPPROTO_TCP, TCP_NODELAY, &kOn, sizeof kOn));
  MUST(setsockopt(server, IPPROTO_TCP, TCP_NODELAY, &kOn, sizeof kOn));
  for (int round = 0; round < 500; ++round) {
    char byte;
    CHECK_EQ(read(server, &byte, 1), 1);
    WriteText(server, "y");
    CHECK_EQ(read(client, &byte, 1), 1);
    WriteText(client, "x");
    usleep(100'000);
  }
}

void SleepBeforeConnecting() {
  const int server = MUST(socket(AF_UNIX, SOCK_STREAM, 0));
  sockaddr_un address = {AF_UNIX, {}};
  snprintf(&address.sun_path[1], sizeof address.sun_path - 1, "wait_on_sockets.%d", getpid());
  MUST(bind(server, reinterpret_cast<sockaddr*>(&address), sizeof address));
  MUST(listen(server, 1));
  sleep(kLong);
}

// A socket of the scenario's holds the port, and does not listen.
void SleepAfterRefusal(const char* port) {
  sockaddr_in address = {AF_INET, htons(strtol(port, nullptr, 10)), {htonl(INADDR_LOOPBACK)}, {}};
  const int client = MUST(socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0));
  CHECK_EQ(connect(client, reinterpret_cast<sockaddr*>(&address), sizeof address), -1);
  sleep(kLong);
}

// Nagle's algorithm holds the second write back until the first is acknowledged, and a peer that
// has been answering delays that.
void AwaitDelayedAcknowledgement() {
  Listener listener;
  const int client = listener.Connect();
  const int server = listener.Accept();
  for (int round = 0; round < 3; ++round) {
    WriteText(client, "a");
    WriteText(client, "b");
    for (int count = 0; count < 2; ++count) {
      pollfd input = {server, POLLIN, 0};
      CHECK_EQ(poll(&input, 1, kLong * 1000), 1);
      char byte;
      CHECK_EQ(read(server, &byte, 1), 1);
    }
    WriteText(server, "!");
  }
}

void MeetTimeouts() {
  static char bytes[1 << 16];
  Listener listener;
  SetTimeout(listener.descriptor, SO_RCVTIMEO, {kLong, 0});
  TimesOut([&] { return accept(listener.descriptor, nullptr, nullptr); });
  const int client = listener.Connect();
  const int server = listener.Accept();
  TimesOut([&] { return read(server, bytes, 2); });
  CHECK_FAILS(recv(server, bytes, 1, MSG_DONTWAIT), EAGAIN);
  CHECK_FAILS(recv(server, bytes, 1, MSG_ERRQUEUE), EAGAIN);
  WriteText(client, "x");
  CHECK_EQ(recv(server, bytes, 2, MSG_WAITALL), 1);
  SetTimeout(server, SO_RCVTIMEO, {});
  const Thread late([&] {
    sleep(2 * kLong);
    WriteText(client, "x");
  });
  CHECK_EQ(read(server, bytes, 2), 1);

  int ends[2];
  MUST(socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
  SetTimeout(ends[0], SO_SNDTIMEO, {kLong, 0});
  while (send(ends[0], bytes, sizeof bytes, MSG_DONTWAIT) > 0) {
  }
  TimesOut([&] { return write(ends[0], bytes, sizeof bytes); });
}

void RaceWithTimeout() {
  int ends[2];
  MUST(socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
  SetTimeout(ends[0], SO_RCVTIMEO, {0, 30'000});
  const Thread answering([&] { WriteText(ends[1], "x"); });
  char byte;
  CHECK_EQ(read(ends[0], &byte, 1), 1);
}

int main(int argc, char** argv) {
  CHECK(argc >= 2);
  const auto is = [&](const char* way) { return strcmp(argv[1], way) == 0; };
  if (is("sleeps")) SleepBesideConnection();
  if (is("acknowledgement")) AwaitDelayedAcknowledgement();
  if (is("listens")) SleepBeforeConnecting();
  if (is("refused")) SleepAfterRefusal(argv[2]);
  if (is("timeouts")) MeetTimeouts();
  if (is("race")) RaceWithTimeout();
}
