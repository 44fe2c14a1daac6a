// OpenSSL asks the CPU what it has, seeds itself, and seeds itself again in a child.
// build: -lcrypto

#include <openssl/rand.h>

#include "tests/support/program.h"

uint64_t Draw() {
  uint64_t number = 0;
  CHECK_EQ(RAND_bytes(reinterpret_cast<unsigned char*>(&number), sizeof number), 1);
  Note("drew %lx", number);
  return number;
}

int main() {
  const uint64_t first = Draw();
  ExpectExit(Fork([&] { CHECK(Draw() != first); }));
}
