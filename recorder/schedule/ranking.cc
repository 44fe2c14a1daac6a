// The random strategies. Each gives threads priorities, and the highest runs.

#include <algorithm>
#include <climits>
#include <tuple>

#include "recorder/schedule/random.h"
#include "recorder/schedule/strategy.h"

namespace flakerec {
namespace {

class Ranking : public Strategy {
 public:
  Ranking(uint64_t seed, const ChaosParameters& parameters, ChaosThreads& threads)
      : random_(Mix(seed, 2)),
        parameters_(parameters),
        threads_(threads),
        patience_(parameters.patience) {}

  void NoteBirth(ChaosThread& thread) override { thread.priority = random_.Fraction(); }

  void Arrive(ChaosThread& thread, Nanoseconds now) final {
    const Step& step = thread.next_step.value();
    thread.is_gathered = parameters_.gathers && Counts(step) && !step.is_syscall();
    Rank(thread, step, now);
    // Or threads that nobody joins would hardly ever run.
    if (step.ends_process && random_.Chance(0.75)) thread.held_for_steps = INT_MAX;
  }

  void Depart(ChaosThread& thread) final {
    thread.is_gathered = false;
    RankOthers(thread, thread.next_step.value());
  }

  void NoteSliceEnd(ChaosThread& thread, Nanoseconds time) override {
    if ((computed_ += time) < patience_) return;
    // It may well be waiting for a paused thread. Less patience each time bounds the loss.
    computed_ = 0;
    patience_ /= 2;
    for (auto& [id, other] : threads_) {
      if (other.group != thread.group) continue;
      other.held_for_steps.reset();
      other.is_gathered = false;
    }
    // The others' next steps must not wait for it to come to one.
    thread.is_gathered = true;
    Demote(thread);
  }

  Choice Choose(std::span<ChaosThread* const> candidates, Nanoseconds /*now*/) override {
    return {*std::ranges::max_element(candidates, {}, [](const ChaosThread* thread) {
      return std::tuple(~thread->spun_at, !thread->held_for_steps, !thread->is_gathered,
                        thread->priority);
    })};
  }

 protected:
  // As the thread comes to the step, and as it takes it.
  virtual void Rank(ChaosThread& thread, const Step& step, Nanoseconds now) = 0;
  virtual void RankOthers(ChaosThread& /*thread*/, const Step& /*step*/) {}

  bool Counts(const Step& step) const {
    return step.is_milestone || step.sharing >= parameters_.least_sharing;
  }
  // Spreads the parameters's choices over the steps, with later visits to a site counting for less.
  double ChanceAt(const Step& step) const {
    return Counts(step) ? std::min(0.5, parameters_.choices / parameters_.places) / step.visit : 0;
  }
  void Demote(ChaosThread& thread) { thread.priority = --lowest_; }

  Random random_;
  const ChaosParameters& parameters_;
  ChaosThreads& threads_;

 private:
  Nanoseconds patience_;
  Nanoseconds computed_ = 0;
  double lowest_ = 0;
};

// PCT: priorities are fixed, but for a few random steps at which the running thread goes last.
class Priorities final : public Ranking {
 public:
  using Ranking::Ranking;

  void Rank(ChaosThread& thread, const Step& step, Nanoseconds /*now*/) override {
    if (random_.Chance(ChanceAt(step))) Demote(thread);
  }
};

// POS: each step has a priority of its own, which is drawn again when a conflicting one is taken.
class PartialOrder final : public Ranking {
 public:
  using Ranking::Ranking;

  void Rank(ChaosThread& thread, const Step& step, Nanoseconds /*now*/) override {
    if (Counts(step)) thread.priority = random_.Fraction();
  }

  void RankOthers(ChaosThread& /*thread*/, const Step& step) override {
    for (auto& [id, other] : threads_) {
      if (other.next_step && other.next_step->access.ConflictsWith(step.access))
        other.priority = random_.Fraction();
    }
  }
};

// As POS, but a step is the likelier to be next the less often the hunt has met its situation. A
// thread that would see nothing new thus waits until another has changed what it would see.
class Novelty final : public Ranking {
 public:
  Novelty(uint64_t seed, const ChaosParameters& parameters, const ChaosPlan& plan,
          ChaosThreads& threads, const Situations& situations)
      : Ranking(seed, parameters, threads), times_met_(*plan.times_met), situations_(situations) {}

  void Rank(ChaosThread& thread, const Step& step, Nanoseconds /*now*/) override {
    if (!thread.is_gathered) return;
    const SituationName situation = situations_.NameOf(thread.id, step);
    const auto times =
        static_cast<double>(times_met_.Of(situation) + situations_.met().count(situation));
    thread.priority = 1 / (times + 2 * random_.Fraction() + 0.01) * (0.5 + random_.Fraction());
  }

  void RankOthers(ChaosThread& thread, const Step& step) override {
    for (auto& [id, other] : threads_) {
      if (id != thread.id && other.next_step && other.next_step->access.ConflictsWith(step.access))
        Rank(other, *other.next_step, 0);
    }
  }

 private:
  const SituationCounts& times_met_;
  const Situations& situations_;
};

// Holds the threads that come to a few places while the others run on. With many threads in the
// same code, this finds what choices for each thread would all but never line up.
class Holding final : public Ranking {
 public:
  Holding(uint64_t seed, const ChaosParameters& parameters, const ChaosPlan& plan,
          ChaosThreads& threads)
      : Ranking(seed, parameters, threads),
        focus_(plan.focus),
        salt_(random_.Next()),
        share_held_(random_.OneOf({1.0, 1.0, 1.0, 1.0, 0.5})),
        steps_held_(random_.Chance(0.8) ? INT_MAX : static_cast<int>(random_.Between(1, 12))),
        visitors_go_first_(focus_ && random_.Chance(0.75)),
        delay_left_(parameters.delay_budget),
        sleeps_per_hold_(random_.OneOf({1, 3, INT_MAX})),
        longest_stall_(plan.longest_stall),
        ends_at_conflict_(random_.Chance(0.3) && !plan.is_first_try) {
    if (!plan.is_first_try) return;
    share_held_ = 1;
    steps_held_ = INT_MAX;
    visitors_go_first_ = true;
  }

  void Rank(ChaosThread& thread, const Step& step, Nanoseconds now) override {
    // A hold is no use once the other threads have been and gone.
    if (visitors_go_first_ && (focus_.value().visitors & Place::BitOf(thread.name)) != 0 &&
        thread.priority < 1 && thread.priority >= 0)
      thread.priority += 1;
    const bool has_company = std::ranges::any_of(threads_, [&](const auto& other) {
      return other.first != thread.id && other.second.group == thread.group;
    });
    if (!IsHoldingPlace(step, has_company) || !random_.Chance(share_held_)) return;
    thread.held_for_steps = steps_held_;
    sleeps_left_ = sleeps_per_hold_;
    // Other processes run in parallel, so only time can hold it back.
    if (!has_company) Delay(thread, now + random_.Between(kMillisecond, 40 * kMillisecond), now);
  }

  void RankOthers(ChaosThread& thread, const Step& step) override {
    thread.held_for_steps.reset();
    if (!Counts(step) || step.is_syscall()) return;
    for (auto& [id, other] : threads_) {
      if (other.group != thread.group || !other.held_for_steps) continue;
      const bool is_pair = ends_at_conflict_ && other.next_step && !step.access.is_lock &&
                           other.next_step->access.ConflictsWith(step.access);
      if (--*other.held_for_steps > 0 && !is_pair) continue;
      other.held_for_steps.reset();
      other.priority = ++highest_;
    }
  }

  Choice Choose(std::span<ChaosThread* const> candidates, Nanoseconds now) override {
    const Choice best = Ranking::Choose(candidates, now);
    if (!best.thread->held_for_steps || sleeps_left_ == 0) return best;
    const std::optional<Nanoseconds> until = EndOfSleepToOutlast(now);
    if (!until) return best;
    --sleeps_left_;
    delay_left_ -= *until - now;
    outlasted_until_ = *until;
    for (ChaosThread* thread : candidates) {
      if (thread->held_for_steps) thread->delayed_until = *until;
    }
    return {nullptr, *until};
  }

 private:
  bool IsHoldingPlace(const Step& step, bool has_company) const {
    constexpr double kAtMilestone = 0.35;
    constexpr double kAtOtherCall = 0.04;
    if (focus_ && focus_->name == step.place) return true;
    double chance = has_company ? ChanceAt(step) : 0;
    if (delay_left_ > 0 && step.is_syscall() && !focus_)
      chance = step.is_milestone                  ? kAtMilestone
               : step.sharing > Sharing::kPrivate ? kAtOtherCall
                                                  : 0;
    return FractionOf(Mix(salt_, Raw(step.place))) < chance;
  }

  void Delay(ChaosThread& thread, Nanoseconds until, Nanoseconds now) {
    if (until - now > delay_left_) return;
    delay_left_ -= until - now;
    thread.delayed_until = until;
  }

  // With time for the sleeper to act.
  std::optional<Nanoseconds> EndOfSleepToOutlast(Nanoseconds now) const {
    constexpr Nanoseconds kTimeToAct = 4 * kMillisecond;
    const Nanoseconds spent = parameters_.delay_budget - delay_left_;
    std::optional<Nanoseconds> earliest;
    for (const auto& [id, other] : threads_) {
      if (!other.sleep || other.sleep->until + kTimeToAct <= outlasted_until_) continue;
      const Nanoseconds length = std::max(other.sleep->until, now) + kTimeToAct - now;
      const bool is_one_long_sleep = !other.sleep->is_timeout && length > kLongestTimeoutToOutlast;
      const Nanoseconds most = other.sleep->is_timeout
                                   ? longest_stall_
                                   : std::max(longest_stall_, kLongestTimeoutToOutlast);
      if (length <= delay_left_ && (is_one_long_sleep || spent + length <= most))
        earliest = Earlier(earliest, now + length);
    }
    return earliest;
  }

  std::optional<Place> focus_;
  uint64_t salt_;
  double share_held_;
  int steps_held_;
  bool visitors_go_first_;
  Nanoseconds delay_left_;
  int sleeps_per_hold_;
  Nanoseconds longest_stall_;
  bool ends_at_conflict_;  // The held access then comes just after the other of its pair.
  int sleeps_left_ = 0;
  Nanoseconds outlasted_until_ = 0;
  double highest_ = 2;
};

}  // namespace

std::unique_ptr<Strategy> MakeRankingStrategy(uint64_t seed, const ChaosParameters& parameters,
                                              const ChaosPlan& plan, ChaosThreads& threads,
                                              const Situations& situations) {
  if (parameters.strategy == ChaosParameters::Strategy::kNovelty)
    return std::make_unique<Novelty>(seed, parameters, plan, threads, situations);
  if (parameters.strategy == ChaosParameters::Strategy::kPriorities)
    return std::make_unique<Priorities>(seed, parameters, threads);
  if (parameters.strategy == ChaosParameters::Strategy::kPartialOrder)
    return std::make_unique<PartialOrder>(seed, parameters, threads);
  return std::make_unique<Holding>(seed, parameters, plan, threads);
}

}  // namespace flakerec
