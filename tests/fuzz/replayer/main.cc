// Usage: fuzz_replayer FLAKEREC SECONDS SEED CAPTURE...

#include <exception>
#include <iostream>

#include "tests/fuzz/replayer/campaign.h"

int main(int argc, char** argv) {
  try {
    return flakerec::fuzz::RunCampaign({argv + 1, argv + argc});
  } catch (const std::exception& error) {
    std::cerr << "fuzz_replayer: " << error.what() << "\n";
    return 2;
  }
}
