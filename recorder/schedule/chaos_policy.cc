#include "recorder/schedule/chaos_policy.h"

#include <algorithm>
#include <utility>

#include "recorder/schedule/random.h"

namespace flakerec {
namespace {

// A longer script would be no use to shrink.
constexpr size_t kMaxTurns = 20'000;
constexpr size_t kMaxPlaces = 20'000;

}  // namespace

ChaosPolicy::ChaosPolicy(uint64_t seed, ChaosPlan plan)
    : seed_(seed),
      plan_(std::move(plan)),
      parameters_(seed, plan_),
      strategy_(plan_.script
                    ? MakeScriptedStrategy(*plan_.script, threads_)
                    : MakeRankingStrategy(seed, parameters_, plan_, threads_, situations_)),
      shared_(plan_.shared_sites, plan_.guarded_sites),
      is_fair_(plan_.script.has_value()) {}

// The first thread is born unannounced, and so is one that an exec has given another id.
ChaosThread& ChaosPolicy::ThreadOf(ThreadId thread) {
  if (!threads_.contains(thread)) strategy_->NoteBirth(threads_[thread] = {thread});
  return threads_.at(thread);
}

void ChaosPolicy::NoteBirth(ThreadId thread, std::optional<ThreadId> parent, bool joins_group) {
  ChaosThread& actor = ThreadOf(thread);
  if (!parent) return;
  const ChaosThread& origin = ThreadOf(*parent);
  actor.name = ThreadName{Mix(Raw(origin.name), ++progress_[*parent].children)};
  actor.group = joins_group ? origin.group : actor.name;
  shared_.NoteSpawn(*parent, thread);
}

void ChaosPolicy::NoteExit(ThreadId thread) {
  if (!threads_.contains(thread)) return;
  const ChaosThread& actor = threads_.at(thread);
  if (const auto delay = DelayOf(actor)) script_.delays.push_back(*delay);
  WakeSpinners(actor);
  threads_.erase(thread);
  progress_.erase(thread);
  pauses_.Forget(thread);
}

void ChaosPolicy::NoteNewCode(ThreadId thread, SiteName site) {
  Progress& progress = progress_[thread];
  progress.latest_new_code = site;
  progress.visits.clear();
  progress.has_spun = false;
}

Sharing ChaosPolicy::Arrive(ThreadId thread, Step step, Nanoseconds now) {
  Progress& progress = progress_[thread];
  progress.event.reset();
  step.visit = ++progress.visits[step.site];
  step.place = PlaceName{Mix(Mix(Raw(step.site), Raw(progress.latest_new_code)), step.visit)};
  if (step.is_syscall()) {
    step.is_milestone |= !std::exchange(progress.has_made_call, true);
  } else {
    const bool races = shared_.Note(thread, step.site, step.access);
    const bool is_own = step.sharing == Sharing::kPrivate && !races;
    // A helper may be used on shared data at one time, and on the thread's own stack at another.
    if (shared_.racing().contains(step.site) && step.sharing != Sharing::kGuarded) {
      step.sharing = is_own ? Sharing::kPossible : Sharing::kSeen;
    } else if (shared_.guarded().contains(step.site) && step.access.mutexes_held != 0) {
      step.sharing = Sharing::kGuarded;
    }
    if (step.sharing == Sharing::kPrivate) return step.sharing;
    if (!is_own && step.sharing != Sharing::kGuarded) NotePlace(thread, step);
  }
  ChaosThread& actor = ThreadOf(thread);
  actor.next_step = step;
  strategy_->Arrive(actor, now);
  return step.sharing;
}

void ChaosPolicy::NotePlace(ThreadId thread, const Step& step) {
  if (places_.size() >= kMaxPlaces) return;
  Place& place =
      places_.try_emplace(step.place, Place{step.place, step.site, step.visit}).first->second;
  place.visitors |= Place::BitOf(ThreadOf(thread).name);
}

bool ChaosPolicy::WantsEvent(ThreadId thread) {
  const uint64_t most = plan_.script ? 600 : 40;
  const std::optional<Step>& step = ThreadOf(thread).next_step;
  if (!step || events_wanted_ >= most) return false;
  const bool is_wanted =
      pauses_.IsNewWitness(thread, step->access) ||
      (plan_.script && step->visit <= 2 &&
       (step->sharing == Sharing::kGuarded || shared_.racing().contains(step->site)));
  events_wanted_ += is_wanted ? 1 : 0;
  return is_wanted;
}

void ChaosPolicy::NoteEvent(ThreadId thread, EventNumber event) { progress_[thread].event = event; }

Script::Turn* ChaosPolicy::TurnOf(const ChaosThread& actor) {
  const auto latest = latest_turns_.find(actor.group);
  if (latest == latest_turns_.end()) return nullptr;
  Script::Turn& turn = script_.turns[latest->second];
  return turn.thread == actor.name ? &turn : nullptr;
}

void ChaosPolicy::LogTurn(const ChaosThread& actor) {
  if (Script::Turn* turn = TurnOf(actor)) {
    // No other thread has run after all.
    forced_switches_ -= turn->until ? 1 : 0;
    *turn = {actor.group, actor.name};
  } else if (script_.turns.size() < kMaxTurns) {
    latest_turns_[actor.group] = script_.turns.size();
    script_.turns.push_back({actor.group, actor.name});
  } else {
    latest_turns_.clear();
  }
}

void ChaosPolicy::NoteSwitch(ThreadId thread, Nanoseconds now) {
  const ChaosThread& actor = ThreadOf(thread);
  if (!actor.next_step || actor.spun_at != 0) return;
  Progress& progress = progress_[thread];
  progress.paused_at = now;
  progress.time_to_outlast = 0;
  ++forced_switches_;
  if (Script::Turn* turn = TurnOf(actor)) *turn = {actor.group, actor.name, actor.next_step->place};
  pauses_.Begin({thread, actor.next_step->access, progress.event}, progress.event.value(), now);
}

std::optional<Script::Delay> ChaosPolicy::DelayOf(const ChaosThread& actor) const {
  const auto progress = progress_.find(actor.id);
  if (progress == progress_.end() || !actor.next_step) return std::nullopt;
  const std::optional<Nanoseconds> start = progress->second.paused_at;
  if (!start) return std::nullopt;
  if (plan_.script) {
    for (const Script::Delay& delay : plan_.script->delays) {
      if (delay.thread == actor.name && delay.place == actor.next_step->place) return delay;
    }
    return std::nullopt;
  }
  const Nanoseconds length =
      std::max(actor.delayed_until - *start, progress->second.time_to_outlast);
  return length > 0 ? std::optional(Script::Delay{actor.name, actor.next_step->place, length})
                    : std::nullopt;
}

// The sleep may have run out by luck, which a script must not depend on.
void ChaosPolicy::NoteSleepEnd(ThreadId sleeper, Nanoseconds now) {
  constexpr Nanoseconds kMargin = 5 * kMillisecond;
  const Progress& slept = progress_[sleeper];
  pauses_.NoteSleepEnd(sleeper, slept.sleep_entry);
  for (auto& [thread, progress] : progress_) {
    if (progress.paused_at && thread != sleeper && slept.sleep_length < kLongestDelay)
      progress.time_to_outlast =
          std::min(std::max(now - *progress.paused_at, slept.sleep_length), kLongestDelay) +
          kMargin;
  }
}

void ChaosPolicy::Depart(ThreadId thread, Nanoseconds now) {
  ChaosThread& actor = ThreadOf(thread);
  Progress& progress = progress_[thread];
  if (const auto delay = DelayOf(actor)) script_.delays.push_back(*delay);
  if (std::exchange(progress.paused_at, std::nullopt)) pauses_.End(thread, now);
  if (std::exchange(progress.has_slept, false)) NoteSleepEnd(thread, now);
  progress.passed_over_since.reset();
  actor.spun_at = 0;
  LogTurn(actor);
  if (!actor.next_step) return;
  const Step& step = *actor.next_step;
  if (!step.is_syscall()) pauses_.NoteDeed({thread, step.access, progress.event});
  // Two threads that spin on a lock would only keep waking each other.
  if ((step.is_syscall() || step.access.writes) && !progress.has_spun) WakeSpinners(actor);
  if (step.sharing >= Sharing::kGuarded) situations_.Take(thread, step);
  strategy_->Depart(actor);
  actor.next_step.reset();
}

void ChaosPolicy::WakeSpinners(const ChaosThread& cause) {
  for (auto& [id, other] : threads_) {
    if (other.group == cause.group && id != cause.id) other.spun_at = 0;
  }
}

void ChaosPolicy::NoteSpinning(ThreadId thread) {
  ThreadOf(thread).spun_at = ++spins_;
  progress_[thread].has_spun = true;
}

void ChaosPolicy::NoteSliceEnd(ThreadId thread, Nanoseconds computed) {
  ChaosThread& actor = ThreadOf(thread);
  if (actor.spun_at != 0) return;
  WakeSpinners(actor);
  if (Script::Turn* turn = TurnOf(actor)) turn->ends_with_slice = true;
  strategy_->NoteSliceEnd(actor, computed);
}

void ChaosPolicy::NoteSleep(ThreadId thread, ChaosThread::Sleep sleep, EventNumber entry,
                            Nanoseconds now) {
  if (threads_.size() > 1 &&
      sleep.until - now < (sleep.is_timeout ? kLongestTimeoutToOutlast : kLongestDelay))
    longest_sleep_ = std::max(longest_sleep_, sleep.until - now);
  ThreadOf(thread).sleep = sleep;
  progress_[thread].sleep_entry = entry;
  progress_[thread].sleep_length = sleep.until - now;
}

void ChaosPolicy::NoteWaking(ThreadId thread, Nanoseconds now) {
  const std::optional<ChaosThread::Sleep> sleep =
      std::exchange(ThreadOf(thread).sleep, std::nullopt);
  if (!sleep || sleep->until > now) return;
  // Also for a pause that begins before the sleeper gets to run.
  progress_[thread].has_slept = true;
  NoteSleepEnd(thread, now);
}

// Threads that wait in a way that we do not recognise can keep passing the turn to each other,
// and so never end a slice. The rest of such a run has nothing forced.
void ChaosPolicy::PreventStarvation(std::span<ChaosThread* const> candidates, Nanoseconds now) {
  if (is_fair_) return;
  for (const ChaosThread* actor : candidates) {
    std::optional<Nanoseconds>& since = progress_[actor->id].passed_over_since;
    since = std::max(since.value_or(now), actor->delayed_until);
    is_fair_ |= now - *since > kLongestStarvation;
  }
  if (is_fair_) strategy_ = MakeFairStrategy(threads_);
}

ChaosPolicy::Choice ChaosPolicy::Choose(std::span<const ThreadId> threads, Nanoseconds now) {
  std::vector<ChaosThread*> candidates;
  std::optional<Nanoseconds> wait_until;
  for (const ThreadId thread : threads) {
    ChaosThread& actor = ThreadOf(thread);
    if (actor.delayed_until > now) {
      wait_until = Earlier(wait_until, actor.delayed_until);
    } else {
      candidates.push_back(&actor);
    }
  }
  if (candidates.empty()) return {std::nullopt, wait_until.value_or(now)};
  PreventStarvation(candidates, now);
  const Strategy::Choice choice = strategy_->Choose(candidates, now);
  if (choice.actor != nullptr) return {choice.actor->id};
  // The strategy may have delayed only some of them.
  const bool has_delayed = std::ranges::any_of(
      candidates, [&](const ChaosThread* actor) { return actor->delayed_until > now; });
  return has_delayed ? Choose(threads, now) : Choice{std::nullopt, choice.wait_until};
}

uint64_t ChaosPolicy::Draw(ThreadId thread, uint64_t bound) {
  return Mix(Mix(seed_, Raw(ThreadOf(thread).name)), ++progress_[thread].draws) % bound;
}

ChaosNotes ChaosPolicy::Notes() const {
  ChaosNotes notes{{shared_.racing().begin(), shared_.racing().end()},
                   {shared_.guarded().begin(), shared_.guarded().end()},
                   {},
                   {situations_.met().begin(), situations_.met().end()},
                   {longest_sleep_},
                   script_};
  for (const auto& [name, place] : places_) notes.places.push_back(place);
  for (const auto& [id, actor] : threads_) {
    if (const auto delay = DelayOf(actor)) notes.script.delays.push_back(*delay);
  }
  return notes;
}

Manifest::Schedule ChaosPolicy::Evidence(Nanoseconds now) const {
  Manifest::Schedule schedule;
  schedule.strategy = parameters_.name();
  schedule.forced_switches = forced_switches_;
  schedule.delays = Notes().script.delays.size();
  schedule.pauses = pauses_.Report(now);
  return schedule;
}

}  // namespace flakerec
