#include <sys/syscall.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <map>
#include <set>

#include "recorder/explain/explainers.h"
#include "recorder/os/hex.h"
#include "recorder/report/markup.h"
#include "recorder/syscalls/buffered_calls.h"
#include "recorder/syscalls/names.h"
#include "recorder/x86/instruction.h"
#include "traces_schema/trace_reader.h"

namespace flakerec::explain {
namespace {

constexpr size_t kMaxUses = 12;   // Of each source. Each takes a move of the replay, for its stack.
constexpr size_t kMaxValues = 6;  // They share one sentence.

// In the order of suspicion.
enum class Source { kRandom, kClock, kReadiness, kData, kIdentity };

struct Use {
  std::string call;
  debug::Place place;
  std::string value;
};

std::optional<Source> SourceOf(uint64_t number) {
  switch (number) {
    case SYS_getrandom:
      return Source::kRandom;
    case SYS_clock_gettime:
    case SYS_gettimeofday:
    case SYS_time:
    case SYS_times:
    case SYS_getrusage:
      return Source::kClock;
    case SYS_poll:
    case SYS_ppoll:
    case SYS_select:
    case SYS_pselect6:
    case SYS_epoll_wait:
    case SYS_epoll_pwait:
    case SYS_wait4:
    case SYS_waitid:
      return Source::kReadiness;
    case SYS_read:
    case SYS_readv:
    case SYS_pread64:
    case SYS_recvfrom:
    case SYS_recvmsg:
    case SYS_getdents64:
      return Source::kData;
    case SYS_getpid:
    case SYS_gettid:
    case SYS_getsockname:
    case SYS_getcpu:
    case SYS_sysinfo:
      return Source::kIdentity;
    default:
      return std::nullopt;
  }
}

std::string ValueOf(uint64_t number, int64_t result, std::span<const uint8_t> written) {
  constexpr size_t kMaxBytes = 8;
  if ((number == SYS_clock_gettime || number == SYS_gettimeofday) &&
      written.size() >= sizeof(timespec)) {
    timespec time{};
    std::memcpy(&time, written.data(), sizeof time);
    const uint64_t one = number == SYS_clock_gettime ? kSecond : kSecond / kMicrosecond;
    return std::to_string(time.tv_sec) + "." +
           std::to_string(one + static_cast<uint64_t>(time.tv_nsec) % one).substr(1) + " s";
  }
  if (number != SYS_getrandom)
    return SourceOf(number) == Source::kData && result >= 0 ? CountText(result, "byte")
                                                            : std::to_string(result);
  return HexDigits(
      {reinterpret_cast<const char*>(written.data()), std::min(written.size(), kMaxBytes)});
}

class InputReader {
 public:
  explicit InputReader(const debug::TraceIndex& trace_index) : trace_index_(trace_index) {
    start_ = {trace_index.programs[trace_index.failure.program].first_event};
    for (const debug::Case& run : trace_index.cases) {
      if (run.is_at_start && run.program == trace_index.failure.program &&
          !IsBefore(trace_index.failure.place, run.place))
        start_ = run.place;
    }
  }

  void Read(const Event& event, EventNumber number) {
    if (trace_index_.ProgramAt(event.thread, number) != trace_index_.failure.program) return;
    if (const auto* buffered = std::get_if<event::BufferedCalls>(&event.body)) {
      size_t count = 0;
      for (const BufferedCall& call : ParseBufferedCalls(buffered->records)) {
        AddCall(call.number, call.result, call.first_bytes(), {number, ++count, event.thread});
      }
    } else if (const auto* exit = std::get_if<event::SyscallExit>(&event.body)) {
      const auto* write = event.effects.empty()
                              ? nullptr
                              : std::get_if<effect::WriteMemory>(&event.effects.front());
      AddCall(exit->number, exit->result, write != nullptr ? write->bytes : Bytes(),
              {number, 0, event.thread});
    } else if (const auto* trapped = std::get_if<event::Instruction>(&event.body)) {
      using enum arch::TrappedDescription::Reads;
      const auto [name, reads, family] = arch::Describe(trapped->instruction);
      if (reads != kCpu)
        Add(reads == kClock ? Source::kClock : Source::kRandom,
            {family, {number, 0, event.thread}, ""});
    }
    if (Covers({number}) && HasPlace(event.body)) threads_.insert(event.thread);
  }

  const std::map<Source, std::vector<Use>>& uses() const { return uses_; }
  uint64_t count(Source source) const { return counts_.at(source); }
  size_t thread_count() const { return threads_.size(); }

 private:
  static bool IsBefore(const debug::Place& first, const debug::Place& second) {
    return std::pair(first.event, first.calls) < std::pair(second.event, second.calls);
  }
  bool Covers(const debug::Place& place) const {
    return IsBefore(start_, place) && !IsBefore(trace_index_.failure.place, place);
  }

  void AddCall(uint64_t number, int64_t result, std::span<const uint8_t> written,
               const debug::Place& place) {
    if (number == preload::kTimestampNumber) Add(Source::kClock, {SyscallName(number), place, ""});
    if (const auto source = SourceOf(number))
      Add(*source, {SyscallName(number), place, ValueOf(number, result, written)});
  }

  // The latest are kept, as they are nearest to the failure.
  void Add(Source source, Use use) {
    if (!Covers(use.place)) return;
    ++counts_[source];
    std::vector<Use>& uses = uses_[source];
    if (uses.size() == kMaxUses) uses.erase(uses.begin());
    uses.push_back(std::move(use));
  }

  const debug::TraceIndex& trace_index_;
  debug::Place start_;
  std::map<Source, std::vector<Use>> uses_;
  std::map<Source, uint64_t> counts_;
  std::set<ThreadId> threads_;
};

// The framework, the loader and malloc take some inputs for themselves.
bool IsTestsOwn(const Stack& stack) {
  const auto has = [&](auto test) { return std::ranges::any_of(stack.frames, test); };
  const bool is_frameworks =
      has([](const Frame& frame) { return frame.function.starts_with("testing::"); }) &&
      !has([](const Frame& frame) {
        return frame.function.ends_with("::TestBody") || frame.function.ends_with("::SetUp");
      });
  return !is_frameworks && !has([](const Frame& frame) {
    return frame.module.starts_with("ld-") || frame.function == "malloc";
  });
}

std::optional<Finding> ExplainSource(ReplayInspector& inspector, Source source,
                                     const std::vector<Use>& uses, uint64_t count) {
  constexpr std::array kKinds = {"random", "clock", "readiness", "data", "identity"};
  constexpr std::array kActions = {"took random bytes", "read the clock", "asked what was ready",
                                   "read from files or sockets",
                                   "asked for ids or addresses that the kernel picks"};
  Finding finding{kKinds[static_cast<size_t>(source)], false, ""};
  std::vector<std::string> values;
  for (const Use& use : uses) {
    inspector.GoTo(inspector.trace_index().failure.program, use.place);
    const ThreadId thread = use.place.thread.value();
    Stack stack = inspector.StackOf(thread, ThreadText(thread) + ": " + use.call, use.place.event);
    if (!IsTestsOwn(stack)) {
      --count;
      continue;
    }
    if (!use.value.empty()) values.push_back(use.value);
    if (finding.stacks.size() < 3 &&
        std::ranges::count(finding.stacks, stack.Place(), &Stack::Place) == 0)
      finding.stacks.push_back(std::move(stack));
  }
  if (finding.stacks.empty()) return std::nullopt;
  finding.text = std::string("the test ") + kActions[static_cast<size_t>(source)] + " " +
                 (uses.size() == kMaxUses ? "up to " : "") + CountText(count, "time") + ", at " +
                 finding.stacks.front().Place();
  const size_t first = values.size() - std::min(values.size(), kMaxValues);
  for (size_t index = first; index < values.size(); ++index)
    finding.text += (index > first ? ", "
                     : first > 0   ? ", and last got "
                                   : ", and got ") +
                    values[index];
  finding.text += ".";
  return finding;
}

}  // namespace

// What the failing case, or else the failing program, took from outside before it failed.
void ExplainInputs(ExplainContext& context) {
  if (context.has_cause) return;
  ReplayInspector& inspector = context.inspector;
  InputReader reader(inspector.trace_index());
  TraceReader trace(context.capture.trace_folder());
  while (const std::optional<Event> event = trace.Next()) reader.Read(*event, trace.event_number());
  std::vector<Finding>& findings = context.explanation.findings;
  for (const auto& [source, uses] : reader.uses()) {
    if (auto finding = ExplainSource(inspector, source, uses, reader.count(source)))
      findings.push_back(*finding);
  }
  if (reader.thread_count() > 1) {
    findings.push_back({"schedule", false,
                        CountText(reader.thread_count(), "thread") +
                            " took turns, in an order that differs from run to run."});
  }
  findings.push_back({"addresses", false,
                      "the addresses of the stack, the heap and the code are random, and with them "
                      "the order and hashes of pointers."});
}

}  // namespace flakerec::explain
