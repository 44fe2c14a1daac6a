#pragma once

#include <functional>

#include "recorder/record/tree.h"
#include "traces_schema/ids.h"

namespace flakerec {

// Starts the test's first process, traced, and adds it to the tree.
// Throws RecordingUnavailable.
ThreadId Launch(Tree& tree, const std::function<void()>& exec_test);

}  // namespace flakerec
