// Tests that count on something outside, and are made to find it otherwise.

#include <arpa/inet.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <csignal>
#include <filesystem>
#include <fstream>
#include <memory>
#include <random>
#include <stdexcept>

#include "bench/bugs/cases.h"

CASE(Certain, PortInUse) {
  sockaddr_in address{AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {}};
  auto* any = reinterpret_cast<sockaddr*>(&address);
  socklen_t size = sizeof address;
  const int first = socket(AF_INET, SOCK_STREAM, 0);
  REQUIRE(bind(first, any, size) == 0 && getsockname(first, any, &size) == 0);
  static_cast<void>(access("harmless", F_OK));
  REQUIRE(bind(socket(AF_INET, SOCK_STREAM, 0), any, size) == 0);
}

CASE(Certain, FileIsMissing) {
  std::ifstream settings("/nonexistent/settings.ini");
  int width = 0;
  settings >> width;
  REQUIRE(width == 80);
}

CASE(Certain, FolderIsThereAlready) {
  if (mkdir("/", 0700) != 0) throw std::runtime_error("no scratch folder");
}

CASE(Certain, WaitIsInterrupted) {
  std::signal(SIGALRM, [](int /*signal*/) {});
  const itimerval soon{{}, {0, 20'000}};
  setitimer(ITIMER_REAL, &soon, nullptr);
  REQUIRE(poll(nullptr, 0, 10'000) == 0);
}

CASE(Certain, MessageComesInParts) {
  std::array<int, 2> ends{};
  std::array<char, 8> message{};
  REQUIRE(socketpair(AF_UNIX, SOCK_STREAM, 0, ends.data()) == 0 && write(ends[1], "half", 4) == 4);
  REQUIRE(read(ends[0], message.data(), message.size()) == 8);
}

CASE(Certain, PollTimesOut) {
  std::array<int, 2> ends{};
  REQUIRE(pipe(ends.data()) == 0);
  pollfd answer{ends[0], POLLIN, 0};
  REQUIRE(poll(&answer, 1, 15) == 1);
}

CASE(Certain, TakesTooLong) {
  const auto start = std::chrono::steady_clock::now();
  Pause(2);
  REQUIRE(std::chrono::steady_clock::now() - start < std::chrono::milliseconds(5));
}

CASE(Certain, YearHasMovedOn) {
  const time_t now = time(nullptr);
  tm parts{};
  gmtime_r(&now, &parts);
  REQUIRE(parts.tm_year == 100);
}

CASE(Certain, UnluckyDraw) {
  std::random_device device;
  std::mt19937 generator(device());
  REQUIRE(std::uniform_int_distribution(0, 1 << 30)(generator) == 0);
}

CASE(Certain, ListingIsNotSorted) {
  std::vector<std::string> names;
  for (const auto& entry : std::filesystem::directory_iterator("/proc/self"))
    names.push_back(entry.path().filename());
  REQUIRE(std::ranges::is_sorted(names));
}

struct Tally {
  std::array<int64_t, 3> totals;
  int errors;
};

[[gnu::noinline]] Tally* NewTally() {
  auto* tally = new Tally;
  tally->totals = {};
  return tally;
}

CASE(Certain, FieldIsNeverSet) {
  Tally* volatile earlier = NewTally();
  *static_cast<volatile int*>(&earlier->errors) = 3;
  delete earlier;
  const std::unique_ptr<Tally> tally(NewTally());
  REQUIRE(tally->errors == 0);
}

CASE(Certain, RunnerForksTheCase) {
  if (fork() == 0) {
    REQUIRE(chdir("/nonexistent") == 0);
    _exit(0);
  }
  int status = 0;
  wait(&status);
  exit(status != 0 ? 1 : 0);
}

CASE(Certain, SimplyWrong) {
  std::map<std::string, int> ages = {{"oak", 80}, {"elm", 60}};
  static_cast<void>(access("harmless", F_OK));
  printf("at %ld\n", time(nullptr));
  REQUIRE(ages["elm"] == 80);
}
