#pragma once

#include <string>
#include <string_view>

// Text that a test controls may hold any bytes. These make it safe for one use each.
namespace flakerec {

// One word for a shell, in valid UTF-8 and on one line.
std::string ShellQuote(std::string_view text);

// For one line of a terminal: control characters and invalid UTF-8 become \n, \t or \xNN.
std::string Printable(std::string_view text);

// One line without its terminal's colour codes, or a carriage return at its end.
std::string WithoutColours(std::string_view line);

// A short ASCII name that any file system and artifact store accepts, and no tool hides or takes
// for an option.
std::string SafeFileName(std::string_view text);
bool IsSafeFileName(std::string_view text);

}  // namespace flakerec
