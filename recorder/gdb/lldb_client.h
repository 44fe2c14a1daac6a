#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "recorder/gdb/connection.h"
#include "recorder/gdb/session.h"
#include "recorder/gdb/sysroot.h"
#include "recorder/os/folders.h"

namespace flakerec::gdb {

// Where LLDB's dialect of the protocol differs from GDB's.
//
// LLDB opens the paths that it is told on its own machine, and asks the server for no file. So it
// is told paths in a private folder, which has the capture's files.
class LldbClient {
 public:
  // Makes a folder if `sysroot` is empty.
  LldbClient(Session& session, const std::string& sysroot);

  // Nothing for a packet that GDB has too, or that we do not know.
  std::optional<std::string> Answer(Fields request);

  // The list that LLDB reads in parts, the first of which is at offset 0.
  const std::string& Libraries(uint64_t offset);
  std::string StopReply();

 private:
  std::string ListImages(bool with_program);
  std::string ThreadIds();
  std::string ThreadReply(ThreadId thread, int signal, const std::string& reason);
  std::string Region(Address address);

  Session& session_;
  std::optional<TemporaryFolder> own_folder_;
  std::string folder_;
  Sysroot sysroot_;
  std::string list_being_read_;
  std::string last_announced_list_;
};

}  // namespace flakerec::gdb
