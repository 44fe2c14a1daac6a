#pragma once

#include <string>
#include <string_view>

#include "traces_schema/effect.h"
#include "traces_schema/registers.h"

// A thread's registers as GDB numbers them.
namespace flakerec::arch {

struct ThreadContext {
  Registers registers;
  Bytes extended_state;
};

inline constexpr const char* kTargetTriple = "x86_64-unknown-linux-gnu";
// The register that has a function's second argument, at its first instruction.
inline constexpr const char* kSecondArgumentName = "rsi";

// target.xml, for this CPU.
std::string TargetDescription();

size_t GdbRegisterCount();
size_t GdbRegisterSize(size_t number);
std::string ReadGdbRegister(const ThreadContext& context, size_t number);
void WriteGdbRegister(ThreadContext& context, size_t number, std::string_view bytes);

}  // namespace flakerec::arch
