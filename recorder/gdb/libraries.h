#pragma once

#include <optional>
#include <string>
#include <vector>

#include "recorder/replay/process.h"

// What glibc's loader knows of a process, read from its memory.
namespace flakerec::gdb {

struct Library {
  std::string path;  // As the trace has it, with links resolved, except for the loader.
  Address link_map;
  uint64_t bias = 0;
  Address dynamic_section;
};

// Where in the program's dynamic section the loader leaves the address of its `r_debug`, or null.
Address FindLoadersSlot(ReplayProcess& process);

// The program comes first. Empty for a static one, and until the loader has started.
std::vector<Library> LoadedLibraries(ReplayProcess& process);

// The program names its loader by a link, and the trace by what that led to.
struct Loader {
  std::string requested_path;
  std::shared_ptr<ReplayFile> file;
};
std::optional<Loader> FindLoader(ReplayProcess& process);

// The address of a thread-local variable in the module with that id, if the thread has its block.
std::optional<Address> ThreadLocalAddress(const Memory& memory, Address thread_pointer,
                                          uint64_t module, uint64_t offset);

}  // namespace flakerec::gdb
