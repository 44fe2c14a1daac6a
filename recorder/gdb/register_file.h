#pragma once

#include <string>
#include <string_view>

#include "recorder/debug/diversion.h"

// A thread's registers as GDB numbers them.
namespace flakerec::gdb {

using Context = debug::Diversion::Context;

// target.xml, for this CPU.
std::string TargetDescription();

size_t RegisterCount();
size_t RegisterSize(size_t number);
std::string ReadRegister(const Context& context, size_t number);
void WriteRegister(Context& context, size_t number, std::string_view bytes);

// GDB has numbers of its own for signals.
int GdbSignal(int signal);

}  // namespace flakerec::gdb
