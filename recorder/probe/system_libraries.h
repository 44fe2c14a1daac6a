#pragma once

#include <algorithm>
#include <string_view>

namespace flakerec {

// The C library, the loader, or a sanitizer's runtime. They look after their own data.
inline bool IsSystemLibrary(std::string_view path) {
  const std::string_view name = path.substr(path.rfind('/') + 1);
  return std::ranges::any_of(
      std::initializer_list<std::string_view>{"ld-", "libc.so", "libc-2.", "libpthread", "libgcc_s",
                                              "libasan", "liblsan", "libtsan", "libubsan",
                                              "libclang_rt."},
      [&](std::string_view start) { return name.starts_with(start); });
}

}  // namespace flakerec
