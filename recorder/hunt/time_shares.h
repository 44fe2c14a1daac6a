#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <vector>

#include "recorder/os/clock.h"

namespace flakerec::hunt {

// Divides a hunt's time among some choices, whose runs may differ in cost a hundredfold.
class TimeShares {
 public:
  explicit TimeShares(size_t count) : choices_(count) {}

  void SetShare(size_t choice, double share) { choices_.at(choice).share = share; }
  uint64_t runs(size_t choice) const { return choices_.at(choice).ended; }

  // The one that is furthest behind its share. The first of those that have had no run, if any.
  size_t Start() {
    const auto behind = std::ranges::min_element(choices_, {}, [](const Choice& choice) {
      const double cost =
          choice.ended == 0 ? kSecond
                            : static_cast<double>(choice.time) / static_cast<double>(choice.ended);
      return choice.share == 0 ? 1e300 : cost * static_cast<double>(choice.started) / choice.share;
    });
    ++behind->started;
    return behind - choices_.begin();
  }

  // Whether or not it is behind.
  void Start(size_t choice) { ++choices_.at(choice).started; }

  void End(size_t choice, Nanoseconds time) {
    ++choices_.at(choice).ended;
    choices_.at(choice).time += time;
  }

 private:
  struct Choice {
    double share = 0;
    uint64_t started = 0;
    uint64_t ended = 0;
    Nanoseconds time = 0;
  };

  std::vector<Choice> choices_;
};

}  // namespace flakerec::hunt
