// Failures that no schedule brings about. Each is named after the kind of --vary that does.

#include <dirent.h>
#include <fcntl.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <memory>

#include "bench/bugs/cases.h"

CASE(Varied, Stalls) {
  const auto lease_start = std::chrono::steady_clock::now();
  REQUIRE(std::chrono::steady_clock::now() - lease_start < std::chrono::milliseconds(40));
}

CASE(Varied, Date) {
  const auto day = [] {
    return std::chrono::floor<std::chrono::days>(std::chrono::system_clock::now());
  };
  const auto today = day();
  REQUIRE(day() == today);
}

CASE(Varied, Io) {
  std::array<int, 2> sockets{};
  REQUIRE(socketpair(AF_UNIX, SOCK_STREAM, 0, sockets.data()) == 0);
  std::array<char, 16> request{};
  REQUIRE(write(sockets[0], request.data(), request.size()) == 16);
  REQUIRE(read(sockets[1], request.data(), request.size()) == 16);
}

// The receiver may be waiting already.
CASE(Varied, IoOfMessages) {
  std::array<int, 2> sockets{};
  REQUIRE(socketpair(AF_UNIX, SOCK_STREAM, 0, sockets.data()) == 0);
  std::array<char, 16> request{};
  std::array<iovec, 2> halves = {{{request.data(), 8}, {&request[8], 8}}};
  msghdr message{nullptr, 0, halves.data(), halves.size(), nullptr, 0, 0};
  Together([&] { REQUIRE(recvmsg(sockets[1], &message, 0) == 16); },
           [&] { REQUIRE(write(sockets[0], "0123456789abcdef", 16) == 16); });
}

CASE(Varied, IoOfSentMessages) {
  std::array<int, 2> sockets{};
  REQUIRE(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, sockets.data()) == 0);
  std::array<char, 16> request{};
  iovec whole{request.data(), request.size()};
  const msghdr message{nullptr, 0, &whole, 1, nullptr, 0, 0};
  REQUIRE(sendmsg(sockets[0], &message, 0) == 16);
}

// Both sides go on until all has been moved.
CASE(Sound, MovesAllOfAMessage) {
  std::array<int, 2> sockets{};
  REQUIRE(socketpair(AF_UNIX, SOCK_STREAM, 0, sockets.data()) == 0);
  std::string sent = "the quick brown fox jumps over the lazy dog";
  std::string received(sent.size(), ' ');
  const auto move_all = [](std::string& text, const auto& move) {
    for (size_t done = 0; done < text.size();) {
      const size_t half = (text.size() - done) / 2;
      std::array<iovec, 2> pieces = {
          {{&text[done], half}, {&text[done + half], text.size() - done - half}}};
      msghdr message{nullptr, 0, pieces.data(), pieces.size(), nullptr, 0, 0};
      const ssize_t count = move(message);
      REQUIRE(count > 0 && pieces[0].iov_len == half && message.msg_iov == pieces.data());
      done += count;
    }
  };
  Together(
      [&] {
        move_all(sent, [&](msghdr& part) { return sendmsg(sockets[0], &part, MSG_DONTWAIT); });
      },
      [&] { move_all(received, [&](msghdr& part) { return recvmsg(sockets[1], &part, 0); }); });
  REQUIRE(received == sent);
}

CASE(Varied, IoOfEpoll) {
  const int poller = epoll_create1(0);
  for (const uint32_t id : {1, 2}) {
    std::array<int, 2> ends{};
    epoll_event wanted{EPOLLOUT, {.u32 = id}};
    REQUIRE(pipe(ends.data()) == 0 && epoll_ctl(poller, EPOLL_CTL_ADD, ends[1], &wanted) == 0);
  }
  std::array<epoll_event, 2> ready{};
  REQUIRE(epoll_wait(poller, ready.data(), 2, -1) == 2 && ready[0].data.u32 == 1);
}

// It takes the order that this machine has for the only one.
CASE(Varied, Listing) {
  std::string folder = "/dev/shm/listing.XXXXXX";
  REQUIRE(mkdtemp(folder.data()) != nullptr);
  const std::array names = {folder + "/a", folder + "/b", folder + "/c"};
  for (const std::string& name : names) close(creat(name.c_str(), 0600));
  std::string order;
  DIR* listing = opendir(folder.c_str());
  while (const dirent* entry = readdir(listing))
    order += entry->d_name[0] == '.' ? "" : entry->d_name;
  closedir(listing);
  for (const std::string& name : names) unlink(name.c_str());
  rmdir(folder.c_str());
  REQUIRE(order == "abc" || order == "cba");
}

CASE(Varied, Memory) {
  const auto counters = std::make_unique_for_overwrite<volatile int[]>(4000);
  REQUIRE(counters[3000] == 0);
}

CASE(Varied, Layout) {
  const auto key = std::make_unique<int>();
  REQUIRE(reinterpret_cast<uintptr_t>(key.get()) / 4096 % 16 != 0);
}

CASE(Varied, Cores) {
  const unsigned shards = std::thread::hardware_concurrency();
  REQUIRE(shards != 5 && shards != 7);
}

CASE(Varied, Stores) {
  static std::array<std::atomic<int>, 2> wants;
  std::atomic<int> inside = 0;
  Many(2, [&](int self) {
    std::atomic<int>& own = wants[self];
    const std::atomic<int>& others = wants[1 - self];
    own.store(1, std::memory_order_release);
    if (others.load(std::memory_order_acquire) == 0) REQUIRE(++inside == 1);
  });
}

CASE(Sound, StoresWithAFence) {
  static std::array<std::atomic<int>, 2> wants;
  std::atomic<int> inside = 0;
  Many(2, [&](int self) {
    wants[self].store(1, std::memory_order_relaxed);
    std::atomic_thread_fence(std::memory_order_seq_cst);
    if (wants[1 - self].load(std::memory_order_relaxed) == 0) REQUIRE(++inside == 1);
  });
}

// A CPU makes its stores visible in their order.
CASE(Sound, StoresInOrder) {
  static std::array<std::atomic<int>, 3> words;
  Together(
      [] {
        words[0].store(1, std::memory_order_release);
        words[1].store(1, std::memory_order_release);
        REQUIRE(words[2].load(std::memory_order_acquire) == 0);
      },
      [] { REQUIRE(words[1] == 0 || words[0] == 1); });
  REQUIRE(words[0] == 1 && words[1] == 1);
}

// The counter lies just above what the `push` writes, while that store is hidden.
CASE(Sound, StoresBesideTheStack) {
  constexpr long kIncrements = 5;
  static std::atomic<std::atomic<long>*> counter = nullptr;
  static std::atomic<int> is_done = 0;
  static int stored = 0;
  long total = 0;
  Together(
      [&] {
        asm volatile(
            "sub $136, %%rsp; movq $0, (%%rsp); mov %%rsp, %[counter]\n"
            "1: movl $1, %[stored]; push %%rax; mov %[is_done], %%ecx; pop %%rax\n"
            "jrcxz 1b; mov (%%rsp), %%rcx; add $136, %%rsp"
            : "=&c"(total), [counter] "=m"(counter), [stored] "=m"(stored)
            : [is_done] "m"(is_done)
            : "memory");
      },
      [&] {
        while (counter == nullptr) std::this_thread::yield();
        for (long count = 0; count < kIncrements; ++count) ++*counter;
        is_done = 1;
      });
  REQUIRE(total == kIncrements);
}
