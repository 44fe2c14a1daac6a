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
  Scripted(const Script& script, Cast& cast) : delays_(script.delays), cast_(cast) {
    for (const Script::Turn& turn : script.turns) teams_[turn.team].turns.push_back(turn);
  }

  void Arrive(Actor& actor, Nanoseconds now) override {
    const PlaceName place = actor.next_step.value().place;
    reached_.emplace(actor.name, place);
    for (const Script::Delay& delay : delays_) {
      if (delay.thread == actor.name && delay.place == place)
        actor.delayed_until = now + delay.length;
    }
    Team& team = teams_[actor.team];
    if (team.is_under_way && team.turns.front().thread == actor.name &&
        team.turns.front().until == place) {
      EndTurn(team);
    }
  }

  void NoteSliceEnd(Actor& actor, Nanoseconds time) override {
    constexpr Nanoseconds kPatience = 500 * kMillisecond;
    Team& team = teams_[actor.team];
    const bool is_due = team.is_under_way && team.turns.front().ends_with_slice;
    if (!is_due && (team.computed += time) < kPatience >> std::min(team.times_impatient, 8)) return;
    if (!is_due) ++team.times_impatient;
    EndTurn(team);
  }

  Choice Choose(std::span<Actor* const> candidates, Nanoseconds now) override {
    Team& team = teams_[candidates.front()->team];
    const auto find = [&](std::optional<ThreadName> name) {
      const auto found = std::ranges::find(candidates, name, &Actor::name);
      return found != candidates.end() ? *found : nullptr;
    };
    for (; !team.turns.empty(); EndTurn(team)) {
      const Script::Turn& turn = team.turns.front();
      if (turn.until && reached_.contains({turn.thread, *turn.until})) continue;
      Actor* actor = find(turn.thread);
      if (actor != nullptr && (actor->spun_at == 0 || !team.is_under_way)) {
        team.is_under_way = true;
        return {actor};
      }
      if (const auto until = team.is_under_way ? std::nullopt : EndOfDelay(turn.thread, now))
        return {nullptr, *until};
    }
    Actor* actor = find(team.running);
    if (actor == nullptr || actor->spun_at != 0)
      actor = *std::ranges::min_element(candidates, {}, &Actor::spun_at);
    team.running = actor->name;
    return {actor};
  }

 private:
  struct Team {
    std::deque<Script::Turn> turns;
    bool is_under_way = false;  // The first of them.
    std::optional<ThreadName> running;
    Nanoseconds computed = 0;
    int times_impatient = 0;
  };

  static void EndTurn(Team& team) {
    if (!team.turns.empty()) team.turns.pop_front();
    team.is_under_way = false;
    team.running.reset();
    team.computed = 0;
  }

  std::optional<Nanoseconds> EndOfDelay(ThreadName thread, Nanoseconds now) const {
    for (const auto& [id, actor] : cast_) {
      if (actor.name == thread && actor.delayed_until > now) return actor.delayed_until;
    }
    return std::nullopt;
  }

  std::vector<Script::Delay> delays_;
  Cast& cast_;
  std::map<ThreadName, Team> teams_;
  std::set<std::pair<ThreadName, PlaceName>> reached_;
};

}  // namespace

std::unique_ptr<Strategy> MakeScriptedStrategy(const Script& script, Cast& cast) {
  return std::make_unique<Scripted>(script, cast);
}

std::unique_ptr<Strategy> MakeFairStrategy(Cast& cast) { return MakeScriptedStrategy({}, cast); }

}  // namespace flakerec
