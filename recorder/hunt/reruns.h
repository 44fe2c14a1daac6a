#pragma once

#include <functional>

#include "recorder/hunt/trials.h"

namespace flakerec::hunt {

bool FailsAlike(const Manifest& first, const Manifest& second);

// Runs variants of a failure within a budget, and keeps the best that fails in the same way.
class Reruns {
 public:
  // `on_progress` is told how much the best one has forced.
  Reruns(Trials& trials, Result failure, std::function<void(size_t)> on_progress);

  const Result& best() const { return best_; }
  void set_best(Result result) { best_ = std::move(result); }
  // What would make the best one's schedule, or another, with all else the same.
  Trial Again() const { return With(best_.notes.script); }
  Trial With(const Script& script) const;

  // Meanwhile, a failure that is a timeout is taken to recur after much less than its time limit.
  void set_impatient(bool is_impatient) { is_impatient_ = is_impatient; }

  bool IsOver() const;
  // For the last checks, even if the budget is spent.
  void Extend();

  struct Tally {
    uint64_t runs = 0;
    uint64_t failed = 0;
  };
  using Judge = std::function<bool(const Result&)>;
  // The first run that fails in the same way, and `is_better`, becomes the best.
  Tally Try(const std::vector<Trial>& trials, const Judge& is_better, bool one_is_enough);
  // Whether it fails in one of a few tries, and so has become the best.
  bool Adopt(const Trial& trial, size_t tries = 1);

 private:
  Trials& trials_;
  Result best_;
  std::function<void(size_t)> on_progress_;
  int64_t runs_left_;
  Nanoseconds deadline_;
  bool is_impatient_ = false;
};

}  // namespace flakerec::hunt
