#pragma once

#include <optional>
#include <string>

#include "recorder/history/history.h"
#include "recorder/tracee/memory.h"

// `memory` is as it was just after the call.
namespace flakerec::explain {

// "EADDRINUSE (Address already in use)", for a negative result. A code that only the kernel sees,
// for a call that a signal has woken, is given as the EINTR that the program gets.
std::string ErrorText(int64_t result);

// The path, address or command that a call names, such as "127.0.0.1 port 80".
std::optional<std::string> ObjectOf(const history::Syscall& call, const Memory& memory);

// The first names that a getdents64 has returned.
std::string ListingText(const history::Syscall& call, const Memory& memory);

}  // namespace flakerec::explain
