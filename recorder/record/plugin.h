#pragma once

#include "recorder/record/journal.h"
#include "recorder/record/tree.h"

// The recorder's end of `gtest_plugin/protocol.h`.
namespace flakerec {

bool IsPluginCall(const Call& call);
void EnterPluginCall(const Tree& tree, Task& task, Call& call);
void LeavePluginCall(const Task& task, const Call& call, int64_t result, Entry& entry);

}  // namespace flakerec
