#pragma once

#include <cstdint>
#include <string>

#include "recorder/record/journal.h"
#include "recorder/record/task.h"
#include "recorder/record/tree.h"

// Calls that copy stdout or stderr, print, or change a file under a mapping.
namespace flakerec {

void EnterDescriptorCall(Tree& tree, Task& task, Call& call);
void LeaveDescriptorCall(Tree& tree, Task& task, const Call& call, int64_t result, Entry& entry);

// For the first exec, and for every later one.
void AdoptStandardStreams(Tree& tree, Task& task);
void DropClosedOutputs(Task& task);

// A path by which the recorder reaches the file that the thread calls `path`, from `folder`.
std::string PathForRecorder(const Task& task, int folder, const std::string& path);

// For a call that sends data.
enum class TransferEnd { kSource, kDestination };
int DescriptorAt(const Call& call, TransferEnd end);
// Where in that file the `size` bytes are that the call has just moved.
uint64_t TransferOffset(const Task& task, const Call& call, TransferEnd end, uint64_t size);

}  // namespace flakerec
