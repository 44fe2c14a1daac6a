#pragma once

#include "recorder/record/model/task.h"

// The two files of a call that sends data.
namespace flakerec {

enum class TransferEnd { kSource, kDestination };

int DescriptorAt(const Call& call, TransferEnd end);

// Where in that file the `size` bytes are that the call has just moved.
uint64_t TransferOffset(const Task& task, const Call& call, TransferEnd end, uint64_t size);

}  // namespace flakerec
