// Faults that take two switches or more.

#include <array>
#include <atomic>

#include "bench/bugs/cases.h"

CASE(Bug, SeesAValueInPassing) {
  std::atomic<int> state = 0;
  Together(
      [&] {
        state = 1;
        state = 2;
        state = 0;
      },
      [&] {
        const int first = state;
        REQUIRE(first != 1 || state != 2);
      });
}

CASE(Bug, ThreeSwitches) {
  std::atomic<int> ping = 0;
  std::atomic<int> pong = 0;
  Together(
      [&] {
        ping = 1;
        if (pong == 1) ping = 2;
        InOrder();
        pong = 0;
      },
      [&] {
        if (ping != 1) return;
        pong = 1;
        REQUIRE(ping != 2 || pong != 1);
      });
}

CASE(Bug, StopsWhileInUse) {
  std::atomic<int> users = 1;
  std::atomic<bool> is_stopping = false;
  std::atomic<bool> is_stopped = false;
  Together(
      [&] {
        if (is_stopping) return;
        ++users;
        REQUIRE(!is_stopped);
        --users;
      },
      [&] {
        is_stopping = true;
        if (--users == 0) is_stopped = true;
      });
}

class FreeList {
 public:
  int Pop() {
    int top = head_;
    while (top >= 0 && !head_.compare_exchange_weak(top, next_[top])) {
    }
    REQUIRE(top < 0 || !is_taken_[top].exchange(true));
    return top;
  }

  void Push(int node) {
    is_taken_[node] = false;
    int top = head_;
    do {
      next_[node] = top;
    } while (!head_.compare_exchange_weak(top, node));
  }

 private:
  std::atomic<int> head_ = 0;
  std::array<std::atomic<int>, 3> next_ = {1, 2, -1};
  std::array<std::atomic<bool>, 3> is_taken_{};
};

CASE(Bug, SameValueAgain) {
  FreeList list;
  Together(
      [&] {
        list.Pop();
        list.Pop();
      },
      [&] {
        const int first = list.Pop();
        list.Pop();
        if (first >= 0) list.Push(first);
      });
}

CASE(Bug, StealsTheLastItemToo) {
  constexpr int kItems = 4;
  std::atomic<int> top = 0;
  std::atomic<int> bottom = kItems;
  std::array<std::atomic<int>, kItems> times_run{};
  Many(3, [&](int index) {
    for (int round = 0; round < 2; ++round) {
      int first = top;
      if (first >= bottom) return;
      if (index == 0) {
        REQUIRE(++times_run[--bottom] == 1);
      } else if (top.compare_exchange_strong(first, first + 1)) {
        REQUIRE(++times_run[first] == 1);
      }
    }
  });
}
