#include "recorder/gdb/safe_path.h"

#include <algorithm>
#include <climits>
#include <functional>

#include "recorder/os/hex.h"
#include "recorder/os/terminal_filter.h"

namespace flakerec::gdb {

std::string SafePath(const std::string& recorded) {
  constexpr int kMaxDepth = 128;
  const bool is_plain = recorded.starts_with('/') && recorded.size() < PATH_MAX &&
                        (recorded + "/").find("/../") == std::string::npos &&
                        std::ranges::count(recorded, '/') <= kMaxDepth &&
                        std::ranges::none_of(recorded, [](uint8_t byte) { return byte < ' '; }) &&
                        TerminalFilter().Pass(recorded) == recorded;
  return is_plain ? recorded : "/renamed/" + Hex(std::hash<std::string>()(recorded));
}

}  // namespace flakerec::gdb
