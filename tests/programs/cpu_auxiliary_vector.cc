// What the kernel puts on the first stack, and the guards that glibc makes from it.

#include <elf.h>
#include <sys/auxv.h>

#include "tests/support/program.h"

int main(int /*argc*/, char** argv) {
  CHECK_EQ(getauxval(AT_PAGESZ), kPage);
  CHECK_TEXT(reinterpret_cast<char*>(getauxval(AT_PLATFORM)), "x86_64");
  CHECK_TEXT(reinterpret_cast<char*>(getauxval(AT_EXECFN)), argv[0]);
  const uint64_t vdso = getauxval(AT_SYSINFO_EHDR);
  if (vdso != 0) CHECK_TEXT(reinterpret_cast<char*>(vdso), ELFMAG);
  uint64_t canary = 0;
  asm("mov %%fs:0x28, %0" : "=r"(canary));
  Note("random %lx, canary %lx, vdso %lx", Hash(reinterpret_cast<void*>(getauxval(AT_RANDOM)), 16),
       canary, vdso);
}
