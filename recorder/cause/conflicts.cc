#include "recorder/cause/conflicts.h"

#include <sys/syscall.h>

#include <map>
#include <set>

namespace flakerec::cause {
namespace {

using Bond = Ordering::Bond;
using Kind = Clue::Kind;
using Word = AccessIndex::Word;

// Two accesses of a thread are then meant as one step.
constexpr uint32_t kLongestStep = 4000;

// What a pattern adds to the distance: as a race, and with the accesses guarded. Guarded data is
// changed in any order all the time, and so says less.
std::pair<int, int> DoubtsOf(Kind kind) {
  switch (kind) {
    case Kind::kLostUpdate:
      return {-8, -6};
    case Kind::kCheckThenAct:
      return {-4, -2};
    case Kind::kOverwritten:
      return {-3, 0};
    case Kind::kLostStore:
      return {-1, 0};
    case Kind::kLateStore:
      return {0, 1};
    default:
      return {0, 3};
  }
}

// Whether the value that `store` writes comes from `load`, of the same thread.
bool FlowsTo(const History& history, StepIndex load, StepIndex store) {
  const ThreadIndex thread = history.steps[load].thread;
  arch::RegisterSet tainted = 0;
  std::set<Address> slots;
  for (StepIndex at = load; at <= store; ++at) {
    const Step& step = history.steps[at];
    const arch::Operation* operation = history.OperationAt(at);
    if (step.thread != thread || operation == nullptr) continue;
    const bool flows = at == load || (operation->reads & tainted) != 0 ||
                       (operation->loads && slots.contains(step.address));
    if (at == store) return flows;
    tainted = flows ? tainted | operation->writes : tainted & ~operation->writes;
    if (operation->stores && flows) slots.insert(step.address);
    if (operation->stores && !flows) slots.erase(step.address);
  }
  return false;
}

class ConflictFinder {
 public:
  ConflictFinder(const History& history, const Slice& slice, const AccessIndex& index,
                 Ordering& ordering, CodeFacts& facts)
      : history_(history), slice_(slice), index_(index), ordering_(ordering), facts_(facts) {}

  void Read(const Word& word) {
    constexpr size_t kMostLoads = 256;  // The latest of a word. Earlier ones repeat them.
    word_ = &word;
    for (const StepIndex load :
         std::span(word.used_loads).last(std::min(word.used_loads.size(), kMostLoads))) {
      ReadLateStore(load);
      ReadEarlyStore(load);
    }
    for (const StepIndex store : word.stores) ReadSplitStep(store);
  }

  // The likeliest first, and only a few of each pair of instructions, since a check is slow.
  std::vector<Clue> Check() {
    constexpr int kMostTries = 8;
    constexpr size_t kMostClues = 40;
    std::ranges::sort(candidates_, {}, [](const Clue& clue) {
      return std::pair(clue.doubt + DoubtsOf(clue.kind).first, -int64_t{clue.steps.back()});
    });
    std::map<std::vector<uint32_t>, int> tries;
    std::vector<Clue> clues;
    for (Clue& clue : candidates_) {
      std::vector<uint32_t> key;
      for (const StepIndex step : clue.steps)
        key.insert(key.end(), {history_.steps[step].index, history_.steps[step].context});
      int& count = tries[key];
      if (++count > kMostTries || !Confirm(clue)) continue;
      count = kMostTries;
      clues.push_back(std::move(clue));
      if (clues.size() == kMostClues) break;
    }
    return clues;
  }

 private:
  ThreadIndex ThreadOf(StepIndex step) const { return history_.steps[step].thread; }
  const std::vector<StepIndex>& OwnAccesses(StepIndex access) const {
    return word_->by_thread.at(ThreadOf(access));
  }
  bool IsSamePlace(StepIndex first, StepIndex second) const {
    const Step& one = history_.steps[first];
    const Step& other = history_.steps[second];
    return one.index == other.index && one.context == other.context;
  }
  bool IsOwnStep(StepIndex from, StepIndex to) const {
    return ordering_.OwnSteps(from, to) < kLongestStep;
  }

  void Propose(Kind kind, int distance, std::vector<StepIndex> steps, AddressRange data) {
    const auto is_hidden = [&](StepIndex step) {
      return history_.steps[step].kind == Step::Kind::kHiddenWrite;
    };
    if (std::ranges::none_of(steps, is_hidden))
      candidates_.push_back({kind, distance, std::move(steps), data, false, word_->allocation});
  }

  // Whether the access is half of an update, such as `++count`. The order of those seldom matters.
  bool IsUpdate(StepIndex access, AddressRange range) const {
    constexpr uint32_t kLongestUpdate = 40;
    if (history_.Loads(access) && history_.Stores(access))
      return !slice_.used_updates.contains(access);
    const bool loads = history_.Loads(access);
    const auto other = loads ? index_.After(word_->stores, access, range)
                             : index_.Before(word_->accesses, access, range);
    const StepIndex load = loads ? access : other.value_or(access);
    const StepIndex store = loads ? other.value_or(access) : access;
    // What has also been used otherwise, as a ticket is, depends on the order.
    if (loads && slice_.DistanceOf(load) < slice_.DistanceOf(store)) return false;
    return other && ThreadOf(*other) == ThreadOf(access) && history_.Loads(load) &&
           store - load < kLongestUpdate && FlowsTo(history_, load, store);
  }

  void ReadLateStore(StepIndex load) {
    const AddressRange range = index_.UsedPart(*word_, load);
    const auto store = history_.Stores(load) && IsUpdate(load, range)
                           ? std::nullopt
                           : index_.After(word_->stores, load, range);
    if (!store || ThreadOf(*store) == ThreadOf(load)) return;
    const auto again = index_.After(OwnAccesses(load), *store, range);
    // A thread that polls, or waits and looks again, has not counted on being late enough.
    if (again && (IsSamePlace(*again, load) || WaitsBetween(load, *again))) return;
    Propose(Kind::kLateStore, slice_.DistanceOf(load), {load, *store}, range);
  }

  void ReadEarlyStore(StepIndex load) {
    const AddressRange range = index_.UsedPart(*word_, load);
    const Distance distance = slice_.DistanceOf(load);
    const auto store = index_.Before(word_->stores, load, range);
    if (!store || history_.steps[*store].kind == Step::Kind::kStaleValue) return;
    const auto previous = index_.Before(word_->accesses, *store, range);
    if (previous && history_.Stores(*previous) && !history_.Loads(*store) &&
        ThreadOf(*previous) != ThreadOf(*store) && ThreadOf(*previous) != ThreadOf(load)) {
      Propose(Kind::kLostStore, distance, {*previous, *store, load}, range);
    }
    if (ThreadOf(*store) == ThreadOf(load)) return;
    const auto own = index_.Before(OwnAccesses(load), load, range);
    if (own && *own < *store && IsOwnStep(*own, load) && !WaitsBetween(*own, load)) {
      if (history_.Stores(*own) && !(IsUpdate(*store, range) && IsUpdate(load, range))) {
        Propose(Kind::kOverwritten, distance, {*own, *store, load}, range);
      } else if (!history_.Stores(*own) && slice_.DistanceOf(*own) != kUnrelated &&
                 !IsSamePlace(*own, load)) {
        Propose(Kind::kCheckThenAct, distance, {*own, *store, load}, range);
      }
    }
    if (!IsUpdate(load, range) || !IsUpdate(*store, range))
      Propose(Kind::kEarlyStore, distance, {*store, load}, range);
  }

  bool WaitsBetween(StepIndex from, StepIndex to) const {
    const auto is_wait = [&](const Step& step) {
      return step.thread == ThreadOf(from) &&
             (step.kind == Step::Kind::kWait || step.kind == Step::Kind::kJoined ||
              step.kind == Step::Kind::kPassed);
    };
    return std::any_of(&history_.steps[from], &history_.steps[std::min(to, from + kLongestStep)],
                       is_wait);
  }

  void ReadSplitStep(StepIndex store) {
    const Step& step = history_.steps[store];
    const AddressRange range = step.range();
    const auto other = index_.Before(word_->stores, store, range);
    if (!other || ThreadOf(*other) == step.thread) return;
    Distance distance = kUnrelated;
    for (auto later = std::ranges::upper_bound(word_->used_loads, store);
         later != word_->used_loads.end() && distance != 0; ++later) {
      if (history_.steps[*later].range().Overlaps(range))
        distance = std::min(distance, slice_.DistanceOf(*later));
      if (--looks_ < 0) break;
    }
    if (step.kind == Step::Kind::kStaleValue) {
      const auto update = index_.After(OwnAccesses(store), store, range);
      if (update && distance != kUnrelated)
        Propose(Kind::kLostUpdate, distance, {*update, *other, *update}, range);
      return;
    }
    const auto load =
        history_.Loads(store) ? std::nullopt : index_.Before(OwnAccesses(store), store, range);
    if (!load || *load > *other || history_.Stores(*load) || !IsOwnStep(*load, store) ||
        WaitsBetween(*load, store))
      return;
    if (distance != kUnrelated && (looks_ -= store - *load) > 0 &&
        FlowsTo(history_, *load, store)) {
      Propose(Kind::kLostUpdate, distance, {*load, *other, store}, range);
    } else if (slice_.DistanceOf(*load) != kUnrelated) {
      Propose(Kind::kCheckThenAct, slice_.DistanceOf(*load), {*load, *other, store}, range);
    }
  }

  // Dropped steps may have held what orders them.
  bool HasGap(StepIndex from, StepIndex to) const {
    return std::any_of(&history_.steps[from] + 1, &history_.steps[to] + 1, [&](const Step& step) {
      return (step.follows_gap && step.thread == ThreadOf(to)) ||
             step.kind == Step::Kind::kLostTrack;
    });
  }

  std::optional<StepIndex> LastWaitBefore(StepIndex load) const {
    constexpr uint32_t kLongestSince = 20'000;
    std::optional<StepIndex> wait;
    for (const Ordering::Sighting& sighting : ordering_.sightings()) {
      if (sighting.is_awaited && sighting.load < load && ThreadOf(sighting.load) == ThreadOf(load))
        wait = sighting.load;
    }
    for (StepIndex at = load; at > wait.value_or(0); --at) {
      const Step& step = history_.steps[at];
      if (step.thread != ThreadOf(load) || step.kind != Step::Kind::kSyscallReturn) continue;
      const uint64_t number = history_.syscalls[step.index].number;
      if (number == SYS_nanosleep || number == SYS_clock_nanosleep) wait = at;
    }
    return wait && ordering_.OwnSteps(*wait, load) < kLongestSince ? wait : std::nullopt;
  }

  // Not the insides of a library's lock, nor a shared pointer's count of its owners.
  bool IsTestsData(StepIndex access) {
    constexpr size_t kFramesOfLock = 3;
    const std::vector<Address> frames = history_.CodeOfFrames(access);
    return facts_.AnyFrame(history_, access, &CodeFacts::Facts::is_within_users) &&
           facts_.Of(frames.front()).owner != CodeFacts::Owner::kRuntime &&
           (facts_.Of(frames.front()).owner == CodeFacts::Owner::kUser ||
            !facts_.AnyFrame(history_, access, &CodeFacts::Facts::is_lock_or_count, kFramesOfLock));
  }

  // A new thread gets the stack of one that has ended, which lies below their thread pointer.
  bool IsOnInheritedStack(StepIndex first, StepIndex second) const {
    constexpr uint64_t kUsualStack = 8 << 20;
    const Address top = history_.threads[ThreadOf(first)].thread_pointer;
    return ThreadOf(first) != ThreadOf(second) &&
           top == history_.threads[ThreadOf(second)].thread_pointer &&
           top - history_.steps[first].address < kUsualStack;
  }

  bool Confirm(Clue& clue) {
    constexpr int kMostDoubtOfGuarded = 8;
    constexpr int kDoubtOfGap = 4;
    const bool is_split = clue.steps.front() == clue.steps.back();
    const bool is_step = clue.kind == Kind::kLostUpdate || clue.kind == Kind::kCheckThenAct ||
                         clue.kind == Kind::kOverwritten;
    const auto [first, second] = std::minmax(clue.steps[0], clue.steps[1]);
    const auto precedes = [&](Bond bond) {
      return ordering_.Precedes(clue.steps[1], clue.steps[2], bond);
    };
    if (!is_split && (ordering_.Precedes(first, second, Bond::kForced) ||
                      (is_step && clue.kind != Kind::kLostUpdate && precedes(Bond::kForced)))) {
      return false;
    }
    if (!IsTestsData(first) || !IsTestsData(second) || IsOnInheritedStack(first, second))
      return false;
    const bool is_ordered = !is_split && ordering_.Precedes(first, second, Bond::kSynchronised) &&
                            (!is_step || precedes(Bond::kSynchronised));
    const bool is_unsure = !is_step && HasGap(first, second) && clue.kind != Kind::kLateStore;
    clue.is_race =
        !is_ordered && !is_unsure && !ordering_.IsAtomic(first) && !ordering_.IsAtomic(second);
    clue.doubt += (clue.is_race ? DoubtsOf(clue.kind).first : DoubtsOf(clue.kind).second) +
                  (is_unsure ? kDoubtOfGap : 0);
    if (!clue.is_race && clue.doubt > kMostDoubtOfGuarded) return false;
    if (clue.kind == Kind::kLateStore) clue.wait = LastWaitBefore(first);
    return true;
  }

  const History& history_;
  const Slice& slice_;
  const AccessIndex& index_;
  Ordering& ordering_;
  CodeFacts& facts_;
  const Word* word_ = nullptr;
  std::vector<Clue> candidates_;
  int64_t looks_ = 200'000'000;  // Left for scans of the history: about a second.
};

}  // namespace

std::vector<Clue> FindConflicts(const History& history, const Slice& slice,
                                const AccessIndex& index, Ordering& ordering, CodeFacts& facts) {
  ConflictFinder finder(history, slice, index, ordering, facts);
  for (const Word& word : index.words()) {
    if (word.by_thread.size() > 1) finder.Read(word);
  }
  return finder.Check();
}

std::vector<Ordering::Sighting> FindOpenSightings(const History& history, Ordering& ordering,
                                                  CodeFacts& facts, size_t most) {
  constexpr int kMostTries = 4;
  std::vector<Ordering::Sighting> found;
  std::map<std::pair<uint32_t, uint32_t>, int> tries;
  for (auto one = ordering.sightings().rbegin();
       one != ordering.sightings().rend() && found.size() < most; ++one) {
    const Step& load = history.steps[one->load];
    int& count = tries[{load.index, load.context}];
    if (one->is_awaited || one->load >= history.end_of_replay || history.Stores(one->load) ||
        ++count > kMostTries || ordering.Precedes(one->store, one->load, Bond::kForced)) {
      continue;
    }
    count = kMostTries;
    if (facts.AnyFrame(history, one->load, &CodeFacts::Facts::is_within_users, 4))
      found.push_back(*one);
  }
  return found;
}

}  // namespace flakerec::cause
