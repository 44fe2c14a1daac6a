// A clean program passes under AddressSanitizer, whose leak check traces the threads at exit.
// build: -fsanitize=address

#include "tests/support/program.h"

int main() {
  RunThreads(2, [](int) {
    char* text = strdup("text");
    CHECK_TEXT(text, "text");
    Note("allocated %p", static_cast<void*>(text));
    free(text);
  });
}
