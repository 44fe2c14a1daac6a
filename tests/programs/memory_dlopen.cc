// A library is loaded, used, unloaded and loaded again.

#include <dlfcn.h>

#include "tests/support/program.h"

int main() {
  for (int round = 0; round < 3; ++round) {
    void* library = dlopen("libm.so.6", RTLD_LAZY);
    CHECK(library != nullptr);
    void* symbol = dlsym(library, "cbrt");
    CHECK(reinterpret_cast<double (*)(double)>(symbol)(8) == 2);
    Note("cbrt at %p", symbol);
    CHECK_EQ(dlclose(library), 0);
    MapAnonymous(kPage);
  }
  CHECK(dlopen("libmissing.so", RTLD_NOW) == nullptr);
}
