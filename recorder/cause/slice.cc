#include "recorder/cause/slice.h"

#include <bit>
#include <map>
#include <utility>

namespace flakerec::cause {
namespace {

using arch::Operation;
using Owner = CodeFacts::Owner;

// A branch in a library is mostly the way that it computes a result, such as a comparison's. One
// in the test's own code leads to another matter.
constexpr int kLibraryBranchCost = 1;
constexpr int kUsersBranchCost = 4;
constexpr int kAddressCost = 2;
constexpr int kArgumentCost = 3;
constexpr int kFarthest = 24;

constexpr uint64_t LowBytes(uint64_t count) {
  return count >= 64 ? UINT64_MAX : (uint64_t{1} << count) - 1;
}

// An instruction whose deciding branch the slice has yet to come to.
struct Undecided {
  uint32_t context = 0;
  Address code;
  Distance distance = 0;
  bool is_seed = false;  // That branch is the failing check, and no farther away.
  bool is_fresh = true;  // No branch has been passed since.
};

struct ThreadWants {
  arch::RegisterSet registers = 0;
  std::array<Want, 64> values;
  std::vector<Undecided> undecided;

  void Add(arch::RegisterSet set, const Want& want) {
    for (; set != 0 && want.distance <= kFarthest; set &= set - 1) {
      const int index = std::countr_zero(set);
      if ((registers >> index & 1) == 0) values[index] = {};
      values[index].Merge(want);
      registers |= set & -set;
    }
  }

  Want Take(arch::RegisterSet set) {
    Want want;
    for (auto left = set & registers; left != 0; left &= left - 1)
      want.Merge(values[std::countr_zero(left)]);
    registers &= ~set;
    return want;
  }
};

Want Whole(int distance) {
  return {static_cast<Distance>(std::min<int>(distance, kUnrelated)), false, 0xff};
}

class Slicer {
 public:
  Slicer(const History& history, CodeFacts& facts, ControlFlow& flow)
      : history_(history),
        facts_(facts),
        flow_(flow),
        threads_(history.threads.size(), {1, ThreadWants()}) {
    slice_.distances.assign(history.end_of_replay, kUnrelated);
  }

  Slice Run(std::vector<Seed> seeds) {
    std::ranges::sort(seeds, {}, &Seed::step);
    for (at_ = seeds.empty() ? 0 : seeds.back().step + 1; at_-- > 0;) {
      const Step& step = history_.steps[at_];
      Distance forced = kUnrelated;
      for (; !seeds.empty() && seeds.back().step == at_; seeds.pop_back())
        forced = std::min(forced, Plant(seeds.back()));
      if (step.kind == Step::Kind::kOperation) {
        PassOperation(step, history_.operations[step.index], forced);
      } else {
        PassOther(step);
      }
      if (step.follows_gap) LoseThread(wants());
    }
    if (!history_.is_whole) slice_.lost_at = std::min(slice_.lost_at, memory_.Least());
    return std::move(slice_);
  }

 private:
  ThreadWants& wants() { return threads_[history_.steps[at_].thread].back(); }

  void LoseThread(ThreadWants& thread) {
    slice_.lost_at = std::min(slice_.lost_at, thread.Take(thread.registers).distance);
    thread.undecided.clear();
  }

  // A failure may be reported by a function of the user's own, so its callers count too.
  void PlantFrames(int distance) {
    constexpr int kFarthestCaller = 6;
    const std::vector<Address> frames = history_.CodeOfFrames(at_);
    const Step& step = history_.steps[at_];
    const bool has_own_code =
        step.kind == Step::Kind::kOperation ||
        (step.kind >= Step::Kind::kSyscall && step.kind <= Step::Kind::kKernelWrite);
    uint32_t context = has_own_code ? step.context : history_.contexts[step.context].parent;
    int depth = 0;
    for (const Address& code : frames) {
      const CodeFacts::Facts& facts = facts_.Of(code);
      if (step.kind == Step::Kind::kOperation && &code == &frames.front()) {
        AddUndecided({context, code, static_cast<Distance>(distance), true});
      } else if (facts.is_within_users || (facts.owner == Owner::kLibrary && depth == 0)) {
        seeded_frames_[{step.thread, context}] = distance + depth;
      }
      if (facts.is_within_users) depth = std::min(depth + 2, kFarthestCaller);
      context = history_.contexts[context].parent;
    }
  }

  Distance Plant(const Seed& seed) {
    if (seed.kind == Seed::Kind::kArgument) wants().Add(arch::kFirstArgument, Whole(seed.distance));
    if (seed.kind == Seed::Kind::kArrival) PlantFrames(seed.distance);
    return seed.kind == Seed::Kind::kFault ? seed.distance : kUnrelated;
  }

  void AddUndecided(const Undecided& added) {
    constexpr size_t kMost = 48;  // Each is asked about at each branch of its function.
    std::vector<Undecided>& all = wants().undecided;
    // What decides an earlier instruction is as near, and leads on to what decides the later one.
    while (!all.empty() && all.back().context == added.context && all.back().is_fresh &&
           !all.back().is_seed && all.back().distance >= added.distance) {
      all.pop_back();
    }
    for (Undecided& other : all) {
      if (other.code != added.code || other.context != added.context ||
          other.is_seed != added.is_seed)
        continue;
      other.distance = std::min(other.distance, added.distance);
      return;
    }
    if (all.size() == kMost) all.erase(std::ranges::max_element(all, {}, &Undecided::distance));
    all.push_back(added);
  }

  Distance PassBranch(const Step& step, const Operation& branch) {
    int least = kUnrelated;
    std::erase_if(wants().undecided, [&](Undecided& later) {
      if (later.context != step.context) return false;
      later.is_fresh = false;
      if (!flow_.Decides(branch, step.address, later.code)) return false;
      const bool is_users = facts_.Of(branch.code).owner == Owner::kUser;
      least = std::min(least, later.distance + (later.is_seed ? 0
                                                : is_users    ? kUsersBranchCost
                                                              : kLibraryBranchCost));
      return true;
    });
    return least;
  }

  // What nothing in a function has decided, its call has. So it is with a computed jump.
  Distance PassTransfer(const Step& step, const Operation& operation, bool is_call) {
    Distance least = kUnrelated;
    for (Undecided& later : wants().undecided) {
      if (is_call ? history_.contexts[later.context].parent != step.context ||
                        later.context == step.context
                  : later.context != step.context) {
        continue;
      }
      later = {step.context, operation.code, later.distance, later.is_seed};
      least = std::min(least, later.distance);
    }
    if (const auto seeded = is_call && !seeded_frames_.empty()
                                ? seeded_frames_.extract({step.thread, step.context})
                                : decltype(seeded_frames_)::node_type()) {
      AddUndecided({step.context, operation.code, seeded.mapped(), true});
    }
    if (operation.kind == Operation::Kind::kCall && !operation.loads) {
      constexpr uint64_t kLargestFrame = 64 << 10;
      TakeUnwritten({step.address - kLargestFrame, kLargestFrame}, std::nullopt);
    }
    return operation.target.is_null() ? std::min<int>(least + kAddressCost, kUnrelated)
                                      : kUnrelated;
  }

  bool IsTailCall(const Step& jump) const {
    if (at_ + 1 == history_.steps.size()) return false;
    const uint32_t next = history_.steps[at_ + 1].context;
    return next != jump.context && history_.contexts[next].parent == jump.context;
  }

  void TakeUnwritten(AddressRange range, std::optional<StepIndex> allocation) {
    memory_.TakeUnwritten(range, [&](StepIndex load, Distance distance) {
      if (load < lost_track_)
        slice_.clues.push_back({Clue::Kind::kUnwritten,
                                distance,
                                {load},
                                slice_.UsedBy(history_, load),
                                false,
                                allocation});
    });
  }

  // Of a `rep movs`, whose load is the step before.
  Want PassCopy(const Step& store) {
    const Step& load = history_.steps[at_ - 1];
    const Want want = memory_.Move(store.range(), load.address, at_ - 1);
    slice_.distances[at_ - 1] = want.distance;
    return want;
  }

  void WantLoad(const Step& step, Want want) {
    want.bytes &= LowBytes(step.size);
    if (want.bytes == 0) want.bytes = LowBytes(step.size);
    if (want.bytes != LowBytes(step.size) || step.size > 64) {
      const int first = std::countr_zero(want.bytes);
      slice_.used_parts[at_] = {step.address + first, std::bit_width(want.bytes) - first};
    }
    if (step.size < 16 || want.bytes != LowBytes(step.size) ||
        facts_.Of(history_.operations[step.index].code).owner != Owner::kCLibrary ||
        !want.is_computed)
      return memory_.Add(step.address, want, at_);
    // String functions load whole vectors, of which the end is often past the string.
    for (const auto& [bytes, cost] :
         {std::pair(0xfUL, 0), std::pair(0xfff0UL, 4), std::pair(~0xffffUL, 8)})
      memory_.Add(step.address,
                  {static_cast<Distance>(want.distance + cost), want.is_hashed, want.bytes & bytes},
                  kNoStep);
  }

  void PassOperation(const Step& step, const Operation& operation, Distance forced) {
    ThreadWants& thread = wants();
    const bool is_copy = operation.is_repeated && operation.stores && !step.follows_gap &&
                         at_ > 0 && (operation.reads & arch::kTemporaryBit) != 0 &&
                         history_.Loads(at_ - 1);
    Want want = thread.Take(operation.writes);
    if (operation.stores && operation.loads && want.distance != kUnrelated)
      slice_.used_updates.insert(at_);
    if (operation.stores) want.Merge(is_copy ? PassCopy(step) : memory_.Take(step.range()));
    if (operation.kind == Operation::Kind::kBranch && !step.address.is_null())
      want.Merge(Whole(PassBranch(step, operation)));
    const bool jumps = operation.kind == Operation::Kind::kJump;
    const bool is_call = operation.kind == Operation::Kind::kCall || (jumps && IsTailCall(step));
    if (is_call || (jumps && operation.target.is_null()))
      want.Merge(Whole(PassTransfer(step, operation, is_call)));
    if (forced != kUnrelated) {
      thread.Add(operation.addresses, Whole(forced));
      want.Merge(
          Whole(forced + (operation.addresses != 0 && operation.stores ? kUsersBranchCost : 0)));
    }
    if (want.distance > kFarthest) return;

    slice_.distances[at_] = want.distance;
    if (!operation.preserves) AddUndecided({step.context, operation.code, want.distance});
    thread.Add(operation.addresses, Whole(want.distance + kAddressCost));
    if (is_copy) return;
    if (operation.kind != Operation::Kind::kMove) {
      want.is_hashed = (want.is_hashed || operation.scrambles) && !operation.subtracts;
      want.bytes = UINT64_MAX;
      want.is_computed = true;
    }
    if (operation.loads) WantLoad(step, want);
    if (const uint64_t bytes = LowBytes(operation.width); (want.bytes &= bytes) == 0)
      want.bytes = bytes;
    thread.Add(operation.reads, want);
  }

  void PassLibraryReturn() {
    const Want result = wants().Take(arch::kResultRegister);
    wants().Take(arch::kScratchRegisters);
    slice_.distances[at_] = result.distance;
    if (result.is_hashed && at_ > 0 && history_.steps[at_ - 1].kind == Step::Kind::kAllocate)
      slice_.clues.push_back({Clue::Kind::kAddress, result.distance, {at_ - 1}});
  }

  void PassOther(const Step& step) {
    using enum Step::Kind;
    std::vector<ThreadWants>& levels = threads_[step.thread];
    Distance& distance = slice_.distances[at_];
    if (step.kind == kLibraryReturn) PassLibraryReturn();
    if (step.kind == kKernelWrite || step.kind == kHiddenWrite)
      distance = memory_.Take(step.range()).distance;
    if (step.kind == kAllocateFilled) memory_.Take(step.range());
    if (step.kind == kAllocate) TakeUnwritten(step.range(), at_);
    if (step.kind == kSignalReturn) levels.emplace_back();
    if (step.kind == kSignal && step.size != 0 && levels.size() > 1) levels.pop_back();
    if (step.kind == kSpawn) wants() = {};
    if (step.kind == kSyscallReturn && !history_.syscalls[step.index].is_internal) {
      distance = wants().Take(history_.syscalls[step.index].writes).distance;
      wants().Add(arch::kLeadingArguments, Whole(distance + kArgumentCost));
    }
    // A handler runs because something has thrown.
    if (step.kind == kThrow && !wants().undecided.empty()) {
      const Distance least = std::ranges::min(wants().undecided, {}, &Undecided::distance).distance;
      if (IsCaughtInSlice(step))
        seeded_frames_[{step.thread, history_.contexts[step.context].parent}] =
            least + kAddressCost;
    }
    if (step.kind == kLostTrack) {
      if (lost_track_ == kNoStep) slice_.lost_at = std::min(slice_.lost_at, memory_.Least());
      lost_track_ = at_;
    }
  }

  // Whether a function that the exception has passed through has gone on to a step of the slice,
  // with no branch between that could have avoided it.
  bool IsCaughtInSlice(const Step& thrown) {
    for (uint32_t at = thrown.context; history_.contexts[at].parent != at;) {
      at = history_.contexts[at].parent;
      if (std::ranges::count(wants().undecided, at, &Undecided::context) != 0) return true;
    }
    return false;
  }

  const History& history_;
  CodeFacts& facts_;
  ControlFlow& flow_;
  Slice slice_;
  StepIndex at_ = 0;
  StepIndex lost_track_ = kNoStep;
  WantedMemory memory_;
  std::vector<std::vector<ThreadWants>> threads_;  // Each with the signal handlers that it is in.
  // Those whose call that is under way the slice has yet to come to.
  std::map<std::pair<ThreadIndex, uint32_t>, Distance> seeded_frames_;
};

}  // namespace

Slice MakeSlice(const History& history, std::vector<Seed> seeds, CodeFacts& facts,
                ControlFlow& flow) {
  return Slicer(history, facts, flow).Run(std::move(seeds));
}

}  // namespace flakerec::cause
