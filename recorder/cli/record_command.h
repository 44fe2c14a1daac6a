#pragma once

#include <span>

namespace flakerec {

// `flakerec record` and `wrap`. `words` is the whole command line, and the options start at
// `first_option`. It returns an exit code only if it runs no test.
int RecordCommand(std::span<char* const> words, size_t first_option);

}  // namespace flakerec
