#include <sys/syscall.h>

#include <ctime>

#include "recorder/os/dates.h"
#include "recorder/record/chaos/perturbation.h"
#include "recorder/schedule/random.h"

namespace flakerec {
namespace {

enum class Unit { kSecond, kDay, kMonth, kYear };

// In the future, so that no file from before the test is newer than the test.
time_t NextEndOf(Unit unit, bool is_local, time_t now) {
  if (unit == Unit::kSecond) return now + 2;
  tm parts{};
  now += 2;
  (is_local ? localtime_r : gmtime_r)(&now, &parts);
  parts.tm_sec = parts.tm_min = parts.tm_hour = 0;
  parts.tm_isdst = -1;
  parts.tm_mday = unit == Unit::kDay ? parts.tm_mday + 1 : 1;
  if (unit != Unit::kDay) parts.tm_mon = unit == Unit::kMonth ? parts.tm_mon + 1 : 12;
  return is_local ? mktime(&parts) : timegm(&parts);
}

std::string DateText(Nanoseconds time) { return FormatUtcWithMilliseconds(time, "%F %T") + " UTC"; }

// Starts the test just after the end of a second, day, month or year, or has that end fall just
// before one of its readings of the wall clock.
class Date final : public Perturbation {
 public:
  Date(RecordSession& session, ChaosPolicy& policy) : Perturbation(session, policy) {
    Random random(policy.variations().SeedOf(VariationKind::kDate).value());
    const Unit unit =
        random.OneOf({Unit::kSecond, Unit::kDay, Unit::kDay, Unit::kMonth, Unit::kYear});
    end_ = NextEndOf(unit, random.Chance(0.5), Now(CLOCK_REALTIME) / kSecond) * kSecond;
    const std::vector<Nanoseconds>& reads = policy.plan().date_reads;
    const double fraction = random.Fraction();
    if (random.Chance(0.4)) {
      session.clock.SetDate(end_ + random.Between(kMillisecond, 100 * kSecond));
      return;
    }
    constexpr size_t kGuessedReads = 4;
    aim_ = static_cast<size_t>(fraction *
                               static_cast<double>(reads.empty() ? kGuessedReads : reads.size()));
    session.clock.SetDate(end_ - (reads.empty() ? 0 : reads[*aim_]) - kLongestSkip / 2);
  }

  void OnCallEntry(Task& /*task*/, Call& call) override {
    if (!ReadsDate(call)) return;
    TestClock& clock = session_.clock;
    if (session_.clock_reads_to_trace > 0) policy_.NoteDateRead(clock.elapsed());
    const Nanoseconds rest = end_ - clock.Read(CLOCK_REALTIME);
    // The test may be waiting for a moment before that, so all clocks must move alike.
    if (aim_ && reads_ == *aim_ + 1 && rest <= kLongestSkip) clock.AdvanceTo(clock.now() + rest);
    ++reads_;
  }

  void OnCallExit(Task& task, Call& call, int64_t /*result*/) override {
    if (!ReadsDate(call) || has_noted_) return;
    has_noted_ = true;
    NoteVaried(VariationKind::kDate, task,
               "the wall clock began at " + DateText(session_.clock.Read(CLOCK_REALTIME)) +
                   (aim_ ? ", and was steered across " + DateText(end_) : ""));
  }

 private:
  // More than a run's timing varies by, and less than a stall that any test could mind.
  static constexpr Nanoseconds kLongestSkip = 10 * kMillisecond;

  static bool ReadsDate(const Call& call) {
    const auto clock = static_cast<clockid_t>(call.arguments[0]);
    return ReadsClock(call) && (call.number != SYS_clock_gettime || clock == CLOCK_REALTIME ||
                                clock == CLOCK_REALTIME_COARSE);
  }

  Nanoseconds end_ = 0;
  std::optional<size_t> aim_;  // The last reading before that end.
  size_t reads_ = 0;
  bool has_noted_ = false;
};

}  // namespace

std::unique_ptr<Perturbation> MakeDate(RecordSession& session, ChaosPolicy& policy) {
  if (!policy.variations().SeedOf(VariationKind::kDate) || !session.clock.is_virtual())
    return nullptr;
  return std::make_unique<Date>(session, policy);
}

}  // namespace flakerec
