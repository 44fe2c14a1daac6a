#include <cstddef>

#include "recorder/cli/record_command.h"

int main(int argc, char** argv) {
  return flakerec::RecordCommand({argv, static_cast<size_t>(argc)}, 1);
}
