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
      variations_(plan_.variations),
      strategy_(MakeStrategy()),
      shared_(plan_.shared_sites, plan_.guarded_sites),
      is_fair_(plan_.script.has_value()) {}

std::unique_ptr<Strategy> ChaosPolicy::MakeStrategy() {
  if (plan_.script) return MakeScriptedStrategy(*plan_.script, threads_);
  if (!plan_.waypoints.empty()) return MakeForcingStrategy(seed_, plan_, threads_, summary_);
  if (!plan_.varies_schedule) return MakeFairStrategy(threads_);
  auto ranking = MakeRankingStrategy(seed_, parameters_, plan_, threads_, situations_);
  return plan_.prefix ? MakePrefixedStrategy(*plan_.prefix, threads_, std::move(ranking))
                      : std::move(ranking);
}

bool ChaosPolicy::DelaysAny(Nanoseconds now) const {
  return std::ranges::any_of(threads_,
                             [&](const auto& entry) { return entry.second.delayed_until > now; });
}

bool ChaosPolicy::IsWaypoint(SiteName site) const {
  return std::ranges::any_of(
      plan_.waypoints, [&](const Waypoint& waypoint) { return waypoint.sites.contains(site); });
}

// The first thread is born unannounced. So is one that an exec has given another id, or that starts
// once the allowance is spent, and each needs a name for its random numbers.
ChaosThread& ChaosPolicy::ThreadOf(ThreadId id) {
  if (!threads_.contains(id)) strategy_->NoteBirth(threads_[id] = {id, ThreadName{births_++}});
  return threads_.at(id);
}

void ChaosPolicy::NoteBirth(ThreadId id, std::optional<ThreadId> parent, bool joins_group) {
  const ChaosThread& origin = ThreadOf(parent.value_or(id));
  ChaosThread& thread = ThreadOf(id);
  if (!parent) return;
  ++summary_.threads;
  thread.name = ThreadName{Mix(Raw(origin.name), ++progress_[*parent].children)};
  thread.group = joins_group ? origin.group : thread.name;
  shared_.NoteOrder(*parent, id);
}

void ChaosPolicy::NoteExit(ThreadId id) {
  if (!threads_.contains(id)) return;
  const ChaosThread& thread = threads_.at(id);
  if (const auto delay = DelayOf(thread)) script_.delays.push_back(*delay);
  WakeSpinners(thread);
  threads_.erase(id);
  progress_.erase(id);
  pauses_.Forget(id);
}

void ChaosPolicy::NoteNewCode(ThreadId id, SiteName site) {
  Progress& progress = progress_[id];
  progress.has_spun = false;
  // A place then has the same name whichever other sites have probes.
  if (plan_.probed_sites) return;
  progress.latest_new_code = site;
  progress.visits.clear();
}

Sharing ChaosPolicy::Arrive(ThreadId id, Step step, Nanoseconds now) {
  Progress& progress = progress_[id];
  progress.event.reset();
  step.visit = ++progress.visits[step.site];
  step.place = PlaceOf(step.site, progress.latest_new_code, step.visit);
  if (step.is_syscall()) {
    step.is_milestone |= !std::exchange(progress.has_made_call, true);
  } else {
    // A global may have been seen with one thread only because the probes ran out.
    if (step.sharing < Sharing::kGuarded) visited_sites_.insert(step.site);
    const bool races = shared_.Note(id, step.site, step.access);
    const bool is_own = step.sharing == Sharing::kPrivate && !races;
    // A helper may be used on shared data at one time, and on the thread's own stack at another.
    if (shared_.racing().contains(step.site) && step.sharing != Sharing::kGuarded) {
      step.sharing = is_own ? Sharing::kPossible : Sharing::kSeen;
    } else if (shared_.guarded().contains(step.site) && step.access.mutexes_held != 0) {
      step.sharing = Sharing::kGuarded;
    }
    if (step.sharing == Sharing::kPrivate) return step.sharing;
    if (!is_own && step.sharing != Sharing::kGuarded) NotePlace(id, step);
  }
  ChaosThread& thread = ThreadOf(id);
  thread.next_step = step;
  strategy_->Arrive(thread, now);
  ConsiderStall(thread, step, now);
  return step.sharing;
}

void ChaosPolicy::ConsiderStall(ChaosThread& thread, const Step& step, Nanoseconds now) {
  if (thread.spun_at != 0 || step.ends_process) return;
  ++summary_.steps;
  summary_.clock_reads += step.reads_clock ? 1 : 0;
  const std::optional<ChaosParameters::Stall>& stall = parameters_.stall;
  if (stall &&
      (stall->follows_clock_read ? step.reads_clock && summary_.clock_reads == stall->number
                                 : summary_.steps == stall->number))
    thread.delayed_until = now + stall->length;
}

void ChaosPolicy::NotePlace(ThreadId id, const Step& step) {
  if (places_.size() >= kMaxPlaces) return;
  Place& place = places_
                     .try_emplace(step.place,
                                  Place{step.place, step.site, step.visit, 0, script_.turns.size()})
                     .first->second;
  place.visitors |= Place::BitOf(ThreadOf(id).name);
}

bool ChaosPolicy::WantsEvent(ThreadId id) {
  // Each costs a hash of memory. A scripted run is the one that is explained, so it gets more.
  const uint64_t most = plan_.script ? 600 : 40;
  const std::optional<Step>& step = ThreadOf(id).next_step;
  if (!step || events_wanted_ >= most) return false;
  const bool is_wanted =
      pauses_.IsNewWitness(id, step->access) ||
      (plan_.script && step->visit <= 2 &&
       (step->sharing == Sharing::kGuarded || shared_.racing().contains(step->site)));
  events_wanted_ += is_wanted ? 1 : 0;
  return is_wanted;
}

void ChaosPolicy::NoteEvent(ThreadId id, EventNumber event) { progress_[id].event = event; }

Script::Turn* ChaosPolicy::TurnOf(const ChaosThread& thread) {
  const auto latest = latest_turns_.find(thread.group);
  if (latest == latest_turns_.end()) return nullptr;
  Script::Turn& turn = script_.turns[latest->second];
  return turn.thread == thread.name ? &turn : nullptr;
}

void ChaosPolicy::LogTurn(const ChaosThread& thread) {
  if (Script::Turn* turn = TurnOf(thread)) {
    // No other thread has run after all.
    forced_switches_ -= turn->until ? 1 : 0;
    *turn = {thread.group, thread.name};
  } else if (script_.turns.size() < kMaxTurns) {
    latest_turns_[thread.group] = script_.turns.size();
    script_.turns.push_back({thread.group, thread.name});
  } else {
    latest_turns_.clear();
  }
}

void ChaosPolicy::NoteSwitch(ThreadId id, Nanoseconds now) {
  const ChaosThread& thread = ThreadOf(id);
  if (!thread.next_step || thread.spun_at != 0) return;
  Progress& progress = progress_[id];
  progress.paused_at = now;
  progress.time_to_outlast = 0;
  ++forced_switches_;
  if (Script::Turn* turn = TurnOf(thread))
    *turn = {thread.group, thread.name, thread.next_step->place};
  pauses_.Begin({id, thread.next_step->access, progress.event}, progress.event.value(), now);
}

std::optional<Script::Delay> ChaosPolicy::DelayOf(const ChaosThread& thread) const {
  const auto progress = progress_.find(thread.id);
  if (progress == progress_.end() || !thread.next_step) return std::nullopt;
  const std::optional<Nanoseconds> start = progress->second.paused_at;
  if (!start) return std::nullopt;
  if (plan_.script) {
    for (const Script::Delay& delay : plan_.script->delays) {
      if (delay.thread == thread.name && delay.place == thread.next_step->place) return delay;
    }
    return std::nullopt;
  }
  const Nanoseconds length =
      std::max(thread.delayed_until - *start, progress->second.time_to_outlast);
  return length > 0 ? std::optional(Script::Delay{thread.name, thread.next_step->place, length})
                    : std::nullopt;
}

// The sleep may have run out by luck, which a script must not depend on.
void ChaosPolicy::NoteSleepEnd(ThreadId sleeper, Nanoseconds now) {
  constexpr Nanoseconds kMargin = 5 * kMillisecond;  // For the sleeper to wake and act.
  const Nanoseconds most = plan_.longest_sleep_to_outlast();
  const Progress& slept = progress_[sleeper];
  pauses_.NoteSleepEnd(sleeper, slept.sleep_entry);
  for (auto& [id, progress] : progress_) {
    if (progress.paused_at && id != sleeper && slept.sleep_length < most)
      progress.time_to_outlast =
          std::min(std::max(now - *progress.paused_at, slept.sleep_length), most) + kMargin;
  }
}

void ChaosPolicy::Depart(ThreadId id, Nanoseconds now) {
  ChaosThread& thread = ThreadOf(id);
  Progress& progress = progress_[id];
  if (const auto delay = DelayOf(thread)) script_.delays.push_back(*delay);
  if (std::exchange(progress.paused_at, std::nullopt)) pauses_.End(id, now);
  if (std::exchange(progress.has_slept, false)) NoteSleepEnd(id, now);
  progress.passed_over_since.reset();
  thread.spun_at = 0;
  LogTurn(thread);
  if (!thread.next_step) return;
  const Step& step = *thread.next_step;
  if (!step.is_syscall()) pauses_.NoteDeed({id, step.access, progress.event});
  // Two threads that spin on a lock would only keep waking each other.
  if ((step.is_syscall() || step.access.writes) && !progress.has_spun) WakeSpinners(thread);
  if (step.sharing >= Sharing::kGuarded && !step.is_syscall()) {
    if (plan_.times_met->Of(situations_.NameOf(id, step)) == 0)
      summary_.novel_turns = script_.turns.size();
    situations_.Take(id, step);
  }
  strategy_->Depart(thread);
  thread.next_step.reset();
}

void ChaosPolicy::WakeSpinners(const ChaosThread& cause) {
  for (auto& [id, other] : threads_) {
    if (other.group == cause.group && id != cause.id) other.spun_at = 0;
  }
}

void ChaosPolicy::NoteSpinning(ThreadId id) {
  ThreadOf(id).spun_at = ++spins_;
  progress_[id].has_spun = true;
}

void ChaosPolicy::NoteSliceEnd(ThreadId id, Nanoseconds computed) {
  ChaosThread& thread = ThreadOf(id);
  if (thread.spun_at != 0) return;
  WakeSpinners(thread);
  if (Script::Turn* turn = TurnOf(thread)) turn->ends_with_slice = true;
  strategy_->NoteSliceEnd(thread, computed);
}

void ChaosPolicy::NoteSleep(ThreadId id, ChaosThread::Sleep sleep, EventNumber entry,
                            Nanoseconds now) {
  if (threads_.size() > 1 &&
      sleep.until - now <
          (sleep.is_timeout ? plan_.longest_stall : plan_.longest_sleep_to_outlast()))
    longest_sleep_ = std::max(longest_sleep_, sleep.until - now);
  ThreadOf(id).sleep = sleep;
  progress_[id].sleep_entry = entry;
  progress_[id].sleep_length = sleep.until - now;
}

void ChaosPolicy::NoteWaking(ThreadId id, Nanoseconds now) {
  const std::optional<ChaosThread::Sleep> sleep = std::exchange(ThreadOf(id).sleep, std::nullopt);
  if (!sleep || sleep->until > now) return;
  // Also for a pause that begins before the sleeper gets to run.
  progress_[id].has_slept = true;
  NoteSleepEnd(id, now);
}

// Threads that wait in a way that we do not recognise can keep passing the turn to each other,
// and so never end a slice. The rest of such a run has nothing forced.
void ChaosPolicy::PreventStarvation(std::span<ChaosThread* const> candidates, Nanoseconds now) {
  if (is_fair_) return;
  for (const ChaosThread* thread : candidates) {
    std::optional<Nanoseconds>& since = progress_[thread->id].passed_over_since;
    since = std::max(since.value_or(now), thread->delayed_until);
    is_fair_ |= now - *since > kLongestStarvation;
  }
  if (is_fair_) strategy_ = MakeFairStrategy(threads_);
}

ChaosPolicy::Choice ChaosPolicy::Choose(std::span<const ThreadId> threads, Nanoseconds now) {
  std::vector<ChaosThread*> candidates;
  std::optional<Nanoseconds> wait_until;
  for (const ThreadId id : threads) {
    ChaosThread& thread = ThreadOf(id);
    if (thread.delayed_until > now) {
      wait_until = Earlier(wait_until, thread.delayed_until);
    } else {
      candidates.push_back(&thread);
    }
  }
  if (candidates.empty()) return {std::nullopt, wait_until.value_or(now)};
  PreventStarvation(candidates, now);
  const Strategy::Choice choice = strategy_->Choose(candidates, now);
  if (choice.thread != nullptr) return {choice.thread->id};
  // The strategy may have delayed only some of them.
  const bool has_delayed = std::ranges::any_of(
      candidates, [&](const ChaosThread* thread) { return thread->delayed_until > now; });
  return has_delayed ? Choose(threads, now) : Choice{std::nullopt, choice.wait_until};
}

uint64_t ChaosPolicy::Draw(ThreadId id, uint64_t bound) {
  return Mix(Mix(seed_, Raw(ThreadOf(id).name)), ++progress_[id].draws) % bound;
}

ChaosNotes ChaosPolicy::Notes() const {
  ChaosNotes notes;
  notes.shared_sites.assign(shared_.racing().begin(), shared_.racing().end());
  notes.guarded_sites.assign(shared_.guarded().begin(), shared_.guarded().end());
  notes.races.assign(shared_.races().begin(), shared_.races().end());
  notes.situations.assign(situations_.met().begin(), situations_.met().end());
  notes.sleeps = {longest_sleep_};
  notes.script = script_;
  std::ranges::copy_if(visited_sites_, std::back_inserter(notes.private_sites), [&](SiteName site) {
    return !shared_.racing().contains(site) && !shared_.guarded().contains(site);
  });
  notes.all_sites.assign(all_sites_.begin(), all_sites_.end());
  notes.variations = variations_.Applied();
  notes.unfit_kinds.assign(variations_.unfit().begin(), variations_.unfit().end());
  notes.date_reads = date_reads_;
  notes.summary = summary_;
  for (const auto& [name, place] : places_) notes.places.push_back(place);
  for (const auto& [id, thread] : threads_) {
    if (const auto delay = DelayOf(thread)) notes.script.delays.push_back(*delay);
  }
  return notes;
}

Manifest::Schedule ChaosPolicy::Evidence(Nanoseconds now) const {
  Manifest::Schedule schedule;
  schedule.strategy = parameters_.name();
  schedule.forced_switches = forced_switches_;
  for (const Script::Delay& delay : Notes().script.delays) {
    ++schedule.delays;
    schedule.stall_microseconds =
        std::max<uint64_t>(schedule.stall_microseconds, delay.length / kMicrosecond);
  }
  schedule.variations = variations_.Evidence();
  schedule.pauses = pauses_.Report(now);
  return schedule;
}

}  // namespace flakerec
