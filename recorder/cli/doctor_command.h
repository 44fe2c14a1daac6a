#pragma once

namespace flakerec {

// `flakerec doctor`. Returns the exit code.
int RunDoctor();

}  // namespace flakerec
