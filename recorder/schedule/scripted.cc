// Follows a script as far as the program allows. Beyond it, a thread runs until it blocks or spins,
// and then the one that has waited longest does.

#include <algorithm>
#include <deque>
#include <set>
#include <utility>

#include "recorder/schedule/strategy.h"

namespace flakerec {
namespace {

class Scripted final : public Strategy {
 public:
  Scripted(const Script& script, ChaosThreads& threads)
      : delays_(script.delays), threads_(threads) {
    for (const Script::Turn& turn : script.turns) groups_[turn.group].turns.push_back(turn);
  }

  void Arrive(ChaosThread& thread, Nanoseconds now) override {
    const PlaceName place = thread.next_step.value().place;
    reached_.emplace(thread.name, place);
    for (const Script::Delay& delay : delays_) {
      if (delay.thread == thread.name && delay.place == place)
        thread.delayed_until = now + delay.length;
    }
    GroupScript& group = groups_[thread.group];
    if (group.is_under_way && group.turns.front().thread == thread.name &&
        group.turns.front().until == place) {
      EndTurn(group);
    }
  }

  void NoteSliceEnd(ChaosThread& thread, Nanoseconds time) override {
    constexpr Nanoseconds kPatience = 500 * kMillisecond;
    GroupScript& group = groups_[thread.group];
    const bool is_due = group.is_under_way && group.turns.front().ends_with_slice;
    if (!is_due && (group.computed += time) < kPatience >> std::min(group.times_impatient, 8))
      return;
    if (!is_due) ++group.times_impatient;
    EndTurn(group);
  }

  Choice Choose(std::span<ChaosThread* const> candidates, Nanoseconds now) override {
    GroupScript& group = groups_[candidates.front()->group];
    const auto find = [&](std::optional<ThreadName> name) {
      const auto found = std::ranges::find(candidates, name, &ChaosThread::name);
      return found != candidates.end() ? *found : nullptr;
    };
    for (; !group.turns.empty(); EndTurn(group)) {
      const Script::Turn& turn = group.turns.front();
      if (turn.until && reached_.contains({turn.thread, *turn.until})) continue;
      ChaosThread* thread = find(turn.thread);
      if (thread != nullptr && (thread->spun_at == 0 || !group.is_under_way)) {
        group.is_under_way = true;
        return {thread};
      }
      if (const auto until = group.is_under_way ? std::nullopt : EndOfDelay(turn.thread, now))
        return {nullptr, *until};
    }
    ChaosThread* thread = find(group.running);
    if (thread == nullptr || thread->spun_at != 0)
      thread = *std::ranges::min_element(candidates, {}, &ChaosThread::spun_at);
    group.running = thread->name;
    return {thread};
  }

  bool HasTurnsFor(ThreadName group) { return !groups_[group].turns.empty(); }

 private:
  struct GroupScript {
    std::deque<Script::Turn> turns;
    bool is_under_way = false;  // The first of them.
    std::optional<ThreadName> running;
    Nanoseconds computed = 0;
    int times_impatient = 0;
  };

  static void EndTurn(GroupScript& group) {
    if (!group.turns.empty()) group.turns.pop_front();
    group.is_under_way = false;
    group.running.reset();
    group.computed = 0;
  }

  std::optional<Nanoseconds> EndOfDelay(ThreadName name, Nanoseconds now) const {
    for (const auto& [id, thread] : threads_) {
      if (thread.name == name && thread.delayed_until > now) return thread.delayed_until;
    }
    return std::nullopt;
  }

  std::vector<Script::Delay> delays_;
  ChaosThreads& threads_;
  std::map<ThreadName, GroupScript> groups_;
  std::set<std::pair<ThreadName, PlaceName>> reached_;
};

class Prefixed final : public Strategy {
 public:
  Prefixed(const Script& prefix, ChaosThreads& threads, std::unique_ptr<Strategy> tail)
      : prefix_(prefix, threads), tail_(std::move(tail)) {}

  void NoteBirth(ChaosThread& thread) override { tail_->NoteBirth(thread); }
  void Arrive(ChaosThread& thread, Nanoseconds now) override {
    prefix_.Arrive(thread, now);
    tail_->Arrive(thread, now);
  }
  void Depart(ChaosThread& thread) override { tail_->Depart(thread); }
  void NoteSliceEnd(ChaosThread& thread, Nanoseconds time) override {
    prefix_.NoteSliceEnd(thread, time);
    tail_->NoteSliceEnd(thread, time);
  }

  Choice Choose(std::span<ChaosThread* const> candidates, Nanoseconds now) override {
    const Choice choice = prefix_.Choose(candidates, now);
    return prefix_.HasTurnsFor(candidates.front()->group) ? choice : tail_->Choose(candidates, now);
  }

 private:
  Scripted prefix_;
  std::unique_ptr<Strategy> tail_;
};

}  // namespace

std::unique_ptr<Strategy> MakePrefixedStrategy(const Script& prefix, ChaosThreads& threads,
                                               std::unique_ptr<Strategy> tail) {
  return std::make_unique<Prefixed>(prefix, threads, std::move(tail));
}

std::unique_ptr<Strategy> MakeScriptedStrategy(const Script& script, ChaosThreads& threads) {
  return std::make_unique<Scripted>(script, threads);
}

std::unique_ptr<Strategy> MakeFairStrategy(ChaosThreads& threads) {
  return MakeScriptedStrategy({}, threads);
}

}  // namespace flakerec
