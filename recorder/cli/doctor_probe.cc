#include "recorder/cli/doctor_probe.h"

#include <unistd.h>

#include <atomic>
#include <csignal>
#include <cstdint>
#include <ctime>
#include <string>
#include <thread>

#include "recorder/cli/standard_output.h"

namespace flakerec {
namespace {

std::atomic<bool> signal_arrived = false;

}  // namespace

int RunDoctorProbe() {
  std::signal(SIGUSR1, [](int /*signal*/) { signal_arrived = true; });
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, nullptr);

  std::atomic<uint64_t> spins = 0;
  std::thread sender([&spins, spinner = gettid()] {
    while (spins == 0) std::this_thread::yield();
    tgkill(getpid(), spinner, SIGUSR1);
  });
  while (!signal_arrived) ++spins;
  sender.join();

  timespec now{};
  clock_gettime(CLOCK_REALTIME, &now);
  Print(std::to_string(spins) + " spins by " + std::to_string(now.tv_sec) + " s " +
        std::to_string(now.tv_nsec) + " ns\n");
  return 0;
}

}  // namespace flakerec
