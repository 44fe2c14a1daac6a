#pragma once

#include "recorder/record/model/session.h"

namespace flakerec {

// The thread has made a new thread or process, and is still in that call.
Next HandleSpawn(RecordSession& session, Task& parent);

}  // namespace flakerec
