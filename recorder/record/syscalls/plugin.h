#pragma once

#include "recorder/record/model/session.h"

// The recorder's end of `gtest_plugin/protocol.h`.
namespace flakerec {

bool IsPluginCall(const Call& call);
void EnterPluginCall(const RecordSession& session, Task& task, Call& call);
void LeavePluginCall(const Task& task, const Call& call, int64_t result, EventBuilder& event);

}  // namespace flakerec
