#pragma once

#include <string>
#include <vector>

namespace flakerec::fuzz {

// Changes real captures, and gives them to flakerec's commands in the current folder. A capture
// that leads to a new message is changed further, and one that shows a fault is kept as fault-N.
// `words` are FLAKEREC SECONDS SEED CAPTURE... Prints the counts, and returns the exit code.
int RunCampaign(const std::vector<std::string>& words);

}  // namespace flakerec::fuzz
