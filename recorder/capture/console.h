#pragma once

#include <string>
#include <string_view>

namespace flakerec {

// Writes all of `bytes`, waiting if the descriptor does not block. False, with errno, on an error.
bool WriteFully(int descriptor, std::string_view bytes);

// "flakerec: MESSAGE\n", on one line whatever bytes the message holds.
std::string MessageLine(std::string_view message);

// Writes that line to stderr.
void Say(std::string_view message);

}  // namespace flakerec
