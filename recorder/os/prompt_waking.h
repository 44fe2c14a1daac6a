#pragma once

namespace flakerec {

// Asks Linux to end this thread's waits on time, even on a core that another thread is using. It
// needs no privilege, does nothing where it is refused, and passes to children.
void AskForPromptWaking();

}  // namespace flakerec
