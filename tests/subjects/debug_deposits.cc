// A lost update. The tests of `verify` edit its marked lines.

#include <cstdlib>
#include <mutex>
#include <thread>

std::mutex mutex;
int balance = 0;

// above
void Deposit() {
  // inside
  const int before = balance;
  balance = before + 10;
}

int main() {
  std::thread first(Deposit);
  std::thread second(Deposit);
  first.join();
  second.join();
  if (balance != 20) abort();
}
