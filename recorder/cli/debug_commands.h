#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

// `flakerec debug` and `flakerec serve`. Each returns the exit code, or throws on unusable input.
namespace flakerec {

struct DebugOptions {
  bool at_failure = false;
  std::optional<std::string> case_name;
  std::optional<uint64_t> event;
  std::string visit;  // ADDRESS:COUNT, after that event.
  std::optional<int32_t> process;
  uint64_t checkpoint_bytes = uint64_t{2} << 30;
  std::string gdb = "gdb";
  std::string lldb;  // Runs in place of GDB, unless it is empty.
  std::vector<std::string> gdb_arguments;
  uint16_t port = 0;
  bool any_user = false;
};

int DebugCommand(const std::string& capture_path, const DebugOptions& options);
int ServeCommand(const std::string& capture_path, const DebugOptions& options);

}  // namespace flakerec
