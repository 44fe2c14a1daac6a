#include <cstddef>

#include "recorder/cli/command_line.h"

int main(int argc, char** argv) {
  return flakerec::RunCommandLine({argv, static_cast<size_t>(argc)});
}
