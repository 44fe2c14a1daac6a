#pragma once

#include <algorithm>
#include <string_view>

namespace flakerec {

inline bool IsLibraryAmong(std::string_view path, std::initializer_list<std::string_view> starts) {
  const std::string_view name = path.substr(path.rfind('/') + 1);
  return std::ranges::any_of(starts,
                             [&](std::string_view start) { return name.starts_with(start); });
}

inline bool IsCLibrary(std::string_view path) {
  return IsLibraryAmong(path, {"libc.so", "libc-2.", "libpthread"});
}

// The C library, the loader, or a sanitizer's runtime. They look after their own data.
inline bool IsSystemLibrary(std::string_view path) {
  return IsCLibrary(path) || IsLibraryAmong(path, {"ld-", "libgcc_s", "libasan", "liblsan",
                                                   "libtsan", "libubsan", "libclang_rt."});
}

}  // namespace flakerec
