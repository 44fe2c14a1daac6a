#pragma once

#include <cstdint>
#include <string>

namespace flakerec {

// "read", or "syscall_999" for a number that the table does not know.
std::string SyscallName(uint64_t number);

// "SIGSEGV", "SIGRTMIN+2" or "signal 99".
std::string SignalName(int signal);

}  // namespace flakerec
