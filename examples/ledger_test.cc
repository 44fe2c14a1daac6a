// An auditor's thread is meant to read the ledger only. docs/debugging.md finds where it writes.

#include <gtest/gtest.h>

#include <array>
#include <thread>

struct Ledger {
  std::array<int, 4> notes{};
  int balance = 0;
};

void Audit(Ledger& ledger, int* note) {
  for (size_t index = 0; index <= ledger.notes.size(); ++index) {
    note[index] = -1;
  }
}

TEST(Ledger, KeepsItsBalance) {
  Ledger ledger;
  ledger.balance = 100;
  std::thread auditor(Audit, std::ref(ledger), ledger.notes.data());
  auditor.join();
  EXPECT_EQ(ledger.balance, 100);
}
