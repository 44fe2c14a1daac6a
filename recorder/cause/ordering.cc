#include "recorder/cause/ordering.h"

#include <linux/futex.h>
#include <sys/syscall.h>

#include <cerrno>
#include <map>
#include <unordered_map>
#include <utility>

namespace flakerec::cause {
namespace {

// At -O0, the predicate of a wait is several calls deep.
constexpr size_t kFramesOfWait = 7;

bool IsAmong(uint64_t number, std::initializer_list<uint64_t> numbers) {
  return std::ranges::count(numbers, number) != 0;
}

}  // namespace

class Ordering::Builder {
 public:
  Builder(Ordering& ordering, ControlFlow& flow)
      : ordering_(ordering),
        history_(ordering.history_),
        flow_(flow),
        threads_(history_.threads.size()) {}

  void Read(StepIndex at) {
    using enum Step::Kind;
    const Step& step = history_.steps[at];
    ThreadState& thread = threads_[step.thread];
    const uint64_t address = step.address.value();
    if (history_.Loads(at)) ReadLoad(at);
    if (step.kind == kOperation && history_.Stores(at)) stores_[address] = at;
    if (step.kind == kUnlock || step.kind == kNotify || step.kind == kPost)
      releases_[address][step.thread] = at;
    if (step.kind == kLock || step.kind == kWoken || step.kind == kPassed) {
      // Readers of one lock do not order each other, so each takes every release that is new to it.
      const StepIndex since = std::exchange(acquisitions_[address][step.thread], at);
      for (const auto& [other, release] : releases_[address]) {
        if (release > (step.kind == kWoken ? thread.wait : since))
          Add(release, at, step.kind != kLock);
      }
    }
    if (step.kind == kLock || step.kind == kUnlock) thread.locking.push_back(at);
    if (step.kind == kWait) thread.wait = at;
    if (step.kind == kSpawn) Add(threads_[step.index].latest, at, true);
    if (step.kind == kJoined)
      Add(latest_by_pointer_.try_emplace(step.address, kNoStep).first->second, at, true);
    if (step.kind == kSyscall || step.kind == kSyscallReturn) ReadSyscall(at);
    if (step.kind == kSyscall)
      latest_by_pointer_[history_.threads[step.thread].thread_pointer] = at;
    thread.latest = at;
    ordering_.counts_.push_back(thread.count += step.follows_gap ? kGapSteps : 1);
  }

 private:
  static constexpr uint32_t kGapSteps = 100;

  struct ThreadState {
    StepIndex latest = kNoStep;
    StepIndex wait = 0;
    uint32_t count = 0;
    std::vector<StepIndex> locking;
  };

  void Add(StepIndex from, StepIndex to, bool is_forced) {
    if (from != kNoStep && history_.steps[from].thread != history_.steps[to].thread)
      ordering_.edges_.push_back({from, to, is_forced});
  }

  // Under another library's means of waiting, which has no role here.
  void ReadFutex(StepIndex at, const history::Syscall& call) {
    const auto command = call.arguments[1] & FUTEX_CMD_MASK;
    const bool waits = command == FUTEX_WAIT || command == FUTEX_WAIT_BITSET;
    const bool starts = history_.steps[at].kind == Step::Kind::kSyscall;
    StepIndex& wake = wakes_.try_emplace(call.arguments[0], kNoStep).first->second;
    if (starts && !waits) wake = at;
    if (!starts && waits && call.result != -ETIMEDOUT) Add(wake, at, true);
  }

  // Which descriptors are connected is not known, so any thread's data may be what has come.
  void ReadSyscall(StepIndex at) {
    const Step& step = history_.steps[at];
    const history::Syscall& call = history_.syscalls[step.index];
    if (call.number == SYS_futex && !call.is_internal) {
      ReadFutex(at, call);
    } else if (step.kind == Step::Kind::kSyscall) {
      if (call.arguments[0] > 2 &&
          IsAmong(call.number, {SYS_write, SYS_writev, SYS_sendto, SYS_sendmsg, SYS_connect}))
        latest_send_ = at;
    } else if (call.result > 0 && IsAmong(call.number, {SYS_read, SYS_readv, SYS_recvfrom,
                                                        SYS_recvmsg, SYS_accept, SYS_accept4})) {
      Add(latest_send_, at, true);
    }
  }

  // Whether the thread would have waited, had it not seen such a value.
  bool IsAwaited(StepIndex store, StepIndex load) {
    constexpr StepIndex kLongestPredicate = 150;
    CodeFacts& facts = ordering_.facts_;
    if (facts.Of(history_.OperationAt(load)->code).owner == CodeFacts::Owner::kRuntime) return true;
    const auto key = std::tuple(history_.steps[load].index, history_.steps[load].context,
                                history_.steps[store].index);
    const auto [in_wait, is_new] = is_in_wait_.try_emplace(key);
    if (is_new) {
      in_wait->second = facts.AnyFrame(history_, load, &CodeFacts::Facts::waits, kFramesOfWait) ||
                        facts.AnyFrame(history_, store, &CodeFacts::Facts::waits, 1);
    }
    if (in_wait->second) return true;
    // Taking a lock is such a wait, but for no thread in particular.
    if (history_.OperationAt(load)->is_atomic) return false;
    for (StepIndex at = load;
         at < std::min<size_t>(load + kLongestPredicate, history_.steps.size()); ++at) {
      const Step& step = history_.steps[at];
      const arch::Operation* operation = history_.OperationAt(at);
      if (operation == nullptr || step.follows_gap) return false;
      if (operation->kind == arch::Operation::Kind::kBranch && !step.address.is_null() &&
          flow_.EndsWait(*operation, step.address)) {
        return true;
      }
    }
    return false;
  }

  void ReadLoad(StepIndex load) {
    const Step& step = history_.steps[load];
    const auto found = stores_.find(step.address.value());
    if (found == stores_.end() || history_.steps[found->second].thread == step.thread) return;
    const StepIndex store = found->second;
    // The thread has taken the same way from the same value, unless it was waiting for another.
    const auto [last, is_new] = last_sightings_.try_emplace({step.thread, step.index}, store);
    if (!is_new && std::exchange(last->second, store) == store) return;
    const bool is_awaited = IsAwaited(store, load);
    ordering_.sightings_.push_back({store, load, is_awaited});
    if (is_awaited || ordering_.IsAtomic(store) || ordering_.IsAtomic(load))
      Add(store, load, is_awaited);
    // The rest of the store's critical section comes with it.
    const std::vector<StepIndex>& locking = threads_[history_.steps[store].thread].locking;
    const auto next = std::ranges::upper_bound(locking, store);
    if (is_awaited && !ordering_.IsAtomic(load) && next != locking.end() &&
        history_.steps[*next].kind == Step::Kind::kUnlock)
      Add(*next, load, true);
  }

  Ordering& ordering_;
  const History& history_;
  ControlFlow& flow_;
  std::vector<ThreadState> threads_;
  std::unordered_map<uint64_t, StepIndex> stores_;
  std::unordered_map<uint64_t, std::map<ThreadIndex, StepIndex>> releases_;
  std::unordered_map<uint64_t, std::map<ThreadIndex, StepIndex>> acquisitions_;
  std::map<Address, StepIndex> latest_by_pointer_;
  std::unordered_map<uint64_t, StepIndex> wakes_;
  std::map<std::pair<ThreadIndex, uint32_t>, StepIndex> last_sightings_;
  std::map<std::tuple<uint32_t, uint32_t, uint32_t>, bool> is_in_wait_;
  StepIndex latest_send_ = kNoStep;
};

Ordering::Ordering(const History& history, CodeFacts& facts, ControlFlow& flow)
    : history_(history), facts_(facts) {
  Builder builder(*this, flow);
  for (StepIndex at = 0; at < history.steps.size(); ++at) builder.Read(at);
}

bool Ordering::IsAtomic(StepIndex access) {
  const arch::Operation* operation = history_.OperationAt(access);
  return operation != nullptr && (operation->is_atomic || facts_.Of(operation->code).is_atomic);
}

bool Ordering::Precedes(StepIndex earlier, StepIndex later, Bond bond) {
  const auto thread_of = [&](StepIndex step) { return history_.steps[step].thread; };
  std::vector<StepIndex> reached(history_.threads.size(), kNoStep);
  reached[thread_of(earlier)] = earlier;
  for (auto edge = std::ranges::upper_bound(edges_, earlier, {}, &Edge::to);
       edge != edges_.end() && edge->to <= later && reached[thread_of(later)] == kNoStep; ++edge) {
    if (--budget_ < 0) return true;
    if ((edge->is_forced || bond == Bond::kSynchronised) && edge->from >= earlier &&
        reached[thread_of(edge->from)] <= edge->from) {
      reached[thread_of(edge->to)] = std::min(reached[thread_of(edge->to)], edge->to);
    }
  }
  return reached[thread_of(later)] != kNoStep;
}

}  // namespace flakerec::cause
