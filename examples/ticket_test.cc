// A flaky test: it fails about one run in three, and with other numbers each time.

#include <gtest/gtest.h>

#include <mutex>
#include <random>
#include <set>
#include <thread>
#include <vector>

namespace {

// Gives each customer a ticket that is hard to guess. The bug: it never checks for a repeat.
class TicketOffice {
 public:
  void Issue() {
    const std::scoped_lock lock(mutex_);
    tickets_.push_back(std::uniform_int_distribution(100, 999)(generator_));
  }

  const std::vector<int>& tickets() const { return tickets_; }

 private:
  std::mutex mutex_;
  std::mt19937 generator_{std::random_device()()};
  std::vector<int> tickets_;
};

TEST(TicketOffice, IssuesDistinctTickets) {
  TicketOffice office;
  {
    std::vector<std::jthread> clerks(4);
    for (std::jthread& clerk : clerks) {
      clerk = std::jthread([&office] {
        for (int customer = 0; customer < 7; ++customer) office.Issue();
      });
    }
  }
  std::set<int> seen;
  for (const int ticket : office.tickets()) {
    EXPECT_TRUE(seen.insert(ticket).second) << "ticket " << ticket << " was issued twice";
  }
}

}  // namespace
