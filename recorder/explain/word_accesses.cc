#include <algorithm>

#include "recorder/explain/wording.h"
#include "recorder/os/hex.h"
#include "recorder/report/markup.h"

namespace flakerec::explain {
namespace {

using cause::Clue;
using history::Step;
using history::StepIndex;
using Kind = Clue::Kind;

class AccessWriter {
 public:
  AccessWriter(Wording& wording, const Clue& clue)
      : wording_(wording), history_(wording.history()), clue_(clue) {}

  std::optional<Finding> Write() {
    finding_.is_sequence = true;
    switch (clue_.kind) {
      case Kind::kLostUpdate:
        return Conflict(
            "atomicity", "a lost update of",
            {"read it", "then wrote it", "wrote back what it had made of the old value"}, 2);
      case Kind::kCheckThenAct:
        return Conflict(
            "atomicity", "a check and an act are split on",
            {"read it", "then changed it",
             history_.Stores(clue_.steps[2]) ? "went on to write it" : "went on to use it"},
            0);
      case Kind::kOverwritten:
        return Conflict("atomicity", "a thread's own value is overwritten in",
                        {"wrote it", "then overwrote it", "read that back"}, 1);
      case Kind::kLostStore:
        return Conflict("order", "a store is undone in",
                        {"wrote it", "overwrote it before any thread had looked", "read that"}, 1);
      case Kind::kLateStore:
        return LateStore();
      case Kind::kEarlyStore:
        return Conflict(
            "order", "a write comes too early for a read of",
            {IsInDestructor(clue_.steps[0]) ? "destroyed it" : "wrote it", "only then read it"}, 1);
      case Kind::kSkippedStore:
        return SkippedStore();
      case Kind::kUnfinished:
        return Unfinished();
      case Kind::kUseAfterFree:
      case Kind::kDoubleFree:
        return HeapMisuse();
      case Kind::kLostWakeUp:
        return Sequence("lost_wakeup", "a lost wake-up on",
                        {"notified it while nobody waited", "only then began to wait"}, 1);
      case Kind::kWrongWaiter:
        return Sequence("lost_wakeup", "the wrong waiter is woken on",
                        {"began to wait", "woke one waiter", "got that, and only waited again"}, 1);
      case Kind::kEarlierCase:
        return EarlierCase();
      case Kind::kUnwritten:
        return Unwritten();
      case Kind::kAddress:
        finding_ = {"addresses",
                    false,
                    "",
                    std::nullopt,
                    {wording_.StackAt(clue_.steps[0], "allocated it")},
                    "the result depends on an address"};
        finding_.text =
            "the result depends on a hash or on some bits of the address of memory allocated at " +
            finding_.stacks[0].Place() + ", which differs from run to run.";
        return finding_;
      default:
        return std::nullopt;
    }
  }

 private:
  bool IsInDestructor(StepIndex step) {
    const Stack stack = wording_.StackAt(step, "");
    return stack.UsersFrame() == stack.frames.data() && stack.UsersFrame() != nullptr &&
           stack.UsersFrame()->function.find('~') != std::string::npos;
  }

  // The variables that lead to it are in scope at some of its accesses, or where it was allocated.
  std::optional<std::string> Name(Address address, const std::vector<StepIndex>& steps) {
    for (const StepIndex step : steps) {
      if (!wording_.GoTo(step)) continue;
      if (auto name = wording_.context().inspector.NameData(address, history_.ThreadAt(step)))
        return name;
    }
    return std::nullopt;
  }

  std::string Subject() {
    std::string unnamed = CountText(clue_.data.size, "byte") + " at " + Hex(clue_.data.start);
    if (clue_.origin) {
      const uint64_t offset = clue_.data.start - history_.steps[*clue_.origin].address;
      unnamed = (offset != 0 ? "offset " + std::to_string(offset) + " of the" : "the") +
                std::string(" memory allocated at ") + wording_.StackAt(*clue_.origin, "").Place();
    }
    finding_.variable = Name(clue_.data.start, clue_.steps);
    return finding_.variable ? "`" + *finding_.variable + "`" : unnamed;
  }

  Finding Sequence(const std::string& kind, const std::string& what,
                   const std::vector<std::string>& actions, size_t guilty) {
    finding_.kind = kind;
    finding_.guilty = guilty;
    for (size_t index = 0; index < actions.size(); ++index) {
      const StepIndex step = clue_.steps[index];
      const Stack& stack = finding_.stacks.emplace_back(wording_.StackAt(step, actions[index]));
      finding_.text += (index == 0 ? ": " : "; ") + stack.label + " at " + stack.Place();
    }
    finding_.cause = what + " " + Subject();
    finding_.text = finding_.cause + finding_.text + ".";
    return finding_;
  }

  Finding Conflict(const std::string& guarded_kind, const std::string& what,
                   const std::vector<std::string>& actions, size_t guilty) {
    const bool is_lost_update = clue_.kind == Kind::kLostUpdate;
    Sequence(clue_.is_race ? "race" : guarded_kind,
             clue_.is_race && !is_lost_update ? "a race on" : what, actions, guilty);
    if (clue_.is_race && is_lost_update) {
      finding_.text.replace(0, what.size(), "a race on");
      finding_.text += " The other's update is lost.";
      finding_.cause.insert(0, "a race, and so ");
    }
    if (!clue_.is_race) {
      finding_.text +=
          guarded_kind == "order"
              ? " Each access is guarded or atomic, but nothing makes them come in the other order."
              : " Each access is guarded or atomic, but the whole step is not.";
    }
    return finding_;
  }

  Finding LateStore() {
    const bool has_come = clue_.steps[1] < history_.end_of_replay;
    const std::optional<Stack> wait =
        clue_.wait ? std::optional(wording_.StackAt(*clue_.wait, "")) : std::nullopt;
    Conflict("order", "a read comes too early for a write of",
             {"read it", has_come ? "only then wrote it" : "had yet to write it"}, 0);
    if (!wait || wait->Place() == finding_.stacks[0].Place()) return finding_;
    const bool has_slept = history_.OperationAt(*clue_.wait) == nullptr;
    finding_.stacks.insert(finding_.stacks.begin(), *wait)->label +=
        has_slept ? "slept" : "stopped waiting";
    finding_.text += has_slept ? " The reader had only slept, at " + wait->Place() + "."
                               : " The reader's wait at " + wait->Place() +
                                     " had returned while that was still to be done.";
    return finding_;
  }

  Finding SkippedStore() {
    const Stack use = wording_.StackAt(clue_.steps[2], "found that missing");
    const auto missed = Name(history_.steps[clue_.steps[2]].address, {clue_.steps[2]});
    Conflict("order", "two steps come in the wrong order on", {"wrote it", "only then read it"}, 1);
    finding_.text += " With the earlier value, " + wording_.ThreadOf(clue_.steps[1]) +
                     " would have written " + (missed ? "`" + *missed + "`" : "what") +
                     (missed ? ", which is" : " is") + " read at " + use.Place() + ".";
    finding_.stacks.push_back(use);
    return finding_;
  }

  Finding Unfinished() {
    finding_ = {"order",
                false,
                "",
                std::nullopt,
                {wording_.StackAt(clue_.steps[0], "slept"),
                 wording_.StackAt(clue_.steps[1], "still had work to do"),
                 wording_.StackAt(clue_.steps[2], "failed")},
                "a sleep stands in for a wait for another thread",
                0,
                true};
    finding_.text = finding_.cause + ": " + finding_.stacks[0].label + " at " +
                    finding_.stacks[0].Place() + ", and then failed while " +
                    finding_.stacks[1].label + ", at " + finding_.stacks[1].Place() + ".";
    return finding_;
  }

  Finding HeapMisuse() {
    const bool is_freed = history_.steps[clue_.steps[0]].kind == Step::Kind::kFree;
    if (clue_.kind == Kind::kDoubleFree)
      return Sequence("double_free", "a double free of", {"freed it", "freed it again"}, 1);
    const StepIndex use = clue_.steps[1];
    return Sequence(
        "use_after_free", is_freed ? "a use after free of" : "a use after destruction of",
        {is_freed ? "freed it" : "destroyed it", history_.Stores(use)  ? "then wrote it"
                                                 : history_.Loads(use) ? "then read it"
                                                                       : "then used it"},
        1);
  }

  Finding EarlierCase() {
    const debug::TraceIndex& trace_index = wording_.context().inspector.trace_index();
    std::string name;
    size_t count = 0;
    for (const debug::Case& run : trace_index.cases) {
      const auto start =
          run.program == wording_.analysis().program ? history_.StepAt(run.place) : std::nullopt;
      if (start > clue_.steps[1]) break;
      if (start <= clue_.steps[0]) name = run.name;
      count += run.program == wording_.analysis().program ? 1 : 0;
    }
    Sequence("test_order", "the earlier case " + name + " left its value in",
             {"wrote it", "read it"}, 0);
    const auto& failures = wording_.context().capture.manifest().failures;
    finding_.text += " " + CountText(count - 1, "case") + " had run before the one that failed";
    if (!failures.empty() && failures.front().shuffle_seed)
      finding_.text += ", in the order of --gtest_shuffle --gtest_random_seed=" +
                       std::to_string(*failures.front().shuffle_seed);
    finding_.text += ".";
    return finding_;
  }

  Finding Unwritten() {
    const std::optional<Stack> origin =
        clue_.origin ? std::optional(wording_.StackAt(*clue_.origin, "allocated it"))
                     : std::nullopt;
    Sequence("uninitialized", "an uninitialised value in", {"read it"}, 0);
    finding_.text +=
        origin ? " Nothing had written it since it was allocated at " + origin->Place() + "."
               : " Nothing had written it since its function began.";
    if (origin) finding_.stacks.insert(finding_.stacks.begin(), *origin);
    return finding_;
  }

  Wording& wording_;
  const history::History& history_;
  const Clue& clue_;
  Finding finding_;
};

}  // namespace

std::optional<Finding> WordAccesses(Wording& wording, const Clue& clue) {
  return AccessWriter(wording, clue).Write();
}

}  // namespace flakerec::explain
