#include "recorder/x86/host.h"

#include <cpuid.h>
#include <sys/utsname.h>

#include <array>
#include <string>

namespace flakerec::arch {
namespace {

// Cloud CPUs of several generations share a brand string, so the family and model go with it.
std::string CpuName() {
  constexpr unsigned kFirstBrandLeaf = 0x80000002;
  std::array<unsigned, 13> words{};
  for (size_t leaf = 0; leaf < 3; ++leaf) {
    unsigned* part = &words[4 * leaf];
    __get_cpuid(kFirstBrandLeaf + leaf, part, part + 1, part + 2, part + 3);
  }
  std::string brand = reinterpret_cast<const char*>(words.data());
  brand.erase(brand.find_last_not_of(' ') + 1);
  brand.erase(0, brand.find_first_not_of(' '));

  unsigned signature = 0;
  unsigned unused = 0;
  __get_cpuid(1, &signature, &unused, &unused, &unused);
  const unsigned family = (signature >> 8 & 0xf) + (signature >> 20 & 0xff);
  const unsigned model = (signature >> 4 & 0xf) | (signature >> 12 & 0xf0);
  return brand + " (family " + std::to_string(family) + ", model " + std::to_string(model) + ")";
}

}  // namespace

Manifest::Host IdentifyHost() {
  utsname system{};
  uname(&system);
  return {CpuName(), std::string(system.sysname) + " " + system.release};
}

}  // namespace flakerec::arch
