#pragma once

#include <memory>
#include <optional>
#include <string>

#include "recorder/replay/process.h"
#include "traces_schema/effect.h"
#include "traces_schema/registers.h"

namespace flakerec {

// A recorded thread, which is no more than its registers while another one runs.
struct ReplayThread {
  std::shared_ptr<ReplayProcess> process;
  ThreadId process_id{};
  std::string name;
  bool in_syscall = false;
  bool is_ending_process = false;
  std::optional<int> exit_code;  // Of its exit_group, if no other thread ends the process too.
  Registers registers;           // The program's own view.
  Bytes extended_state;          // Out of date while the process has this thread loaded.
  Bytes buffered_calls;          // For the way to its next event.
};

}  // namespace flakerec
