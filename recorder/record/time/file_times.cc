#include "recorder/record/time/file_times.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <algorithm>
#include <map>

namespace flakerec {
namespace {

// What a file's time may be off by, which is about the kernel's own tick.
constexpr Nanoseconds kTolerance = 4 * kMillisecond;

constexpr std::array<uint64_t, 13> kChanges = {
    SYS_creat,  SYS_mkdir,   SYS_mkdirat,   SYS_rename, SYS_renameat, SYS_renameat2, SYS_link,
    SYS_linkat, SYS_symlink, SYS_symlinkat, SYS_unlink, SYS_unlinkat, SYS_chmod};

struct FileTimes {
  bool has_changed_files = false;
  // From each of these real times on, the test's wall clock went on from that value.
  std::map<Nanoseconds, Nanoseconds> marks;
  // So that a stamp always shows the same, and one that the test has set shows as it is.
  std::map<Nanoseconds, Nanoseconds> shown;
  Nanoseconds skipped = 0;  // Within the present tick.
};

bool ChangesFile(const Call& call) {
  if (call.number == SYS_open || call.number == SYS_openat)
    return (call.arguments[call.number == SYS_open ? 1 : 2] & (O_ACCMODE | O_CREAT)) != 0;
  return std::ranges::count(kChanges, call.number) != 0;
}

Nanoseconds Show(RecordSession& session, Nanoseconds stamp) {
  auto& times = session.state<FileTimes>();
  const auto next = times.marks.upper_bound(stamp);
  if (next == times.marks.begin() || stamp > Now(CLOCK_REALTIME)) return stamp;
  const auto& [real, own] = *std::prev(next);
  // The test's clock may have been the slower.
  const Nanoseconds latest =
      next != times.marks.end() ? next->second : session.clock.Read(CLOCK_REALTIME);
  return times.shown.try_emplace(stamp, std::min(own + (stamp - real), latest)).first->second;
}

// A statx_timestamp has its nanoseconds in 32 bits, and zeros above them.
void Adjust(RecordSession& session, const Task& task, uint64_t address) {
  const auto stamp = task.memory().Load<timespec>(address);
  if (stamp.tv_sec > 0 && stamp.tv_sec < UINT32_MAX)
    task.memory().Store(Address(address), ToTimespec(Show(session, ToNanoseconds(stamp))));
}

void NoteSetTimes(RecordSession& session, const Task& task, uint64_t pointer, Nanoseconds unit) {
  for (const timespec& time : task.memory().Load<std::array<timespec, 2>>(pointer)) {
    if (time.tv_sec <= 0 || time.tv_sec >= UINT32_MAX) continue;
    const Nanoseconds stamp = time.tv_sec * kSecond + time.tv_nsec * unit;
    session.state<FileTimes>().shown[stamp] = stamp;
  }
}

}  // namespace

void TraceFileChanges(RecordSession& session) {
  session.TraceCalls({SYS_statx, SYS_utimensat, SYS_utimes});
  for (const uint64_t number : kChanges) session.TraceCalls({number});
  session.overrides.traces_writing_opens = true;
}

void AdjustFileTimes(RecordSession& session, const Task& task, const Call& call) {
  auto& times = session.state<FileTimes>();
  if (!times.has_changed_files && ChangesFile(call)) {
    times.has_changed_files = true;
    session.overrides.traces_writing_opens = false;
    // A stamp is up to a tick behind the call that it is of.
    const Nanoseconds start = Now(CLOCK_REALTIME) - (Now() - call.started_at) - 3 * kTolerance;
    times.marks[start] = session.clock.Read(CLOCK_REALTIME) - kTolerance;
    session.overrides.traced_files_since = start / kSecond;
    for (const uint64_t number : kChanges) session.overrides.traced_calls.Remove(number);
  }
  const syscalls::Arguments& arguments = call.arguments;
  switch (call.number) {
    case SYS_stat:
    case SYS_lstat:
    case SYS_fstat:
    case SYS_newfstatat:
      for (const size_t field : {offsetof(struct stat, st_atim), offsetof(struct stat, st_mtim),
                                 offsetof(struct stat, st_ctim)})
        Adjust(session, task, arguments[call.number == SYS_newfstatat ? 2 : 1] + field);
      break;
    case SYS_statx:
      for (const size_t field :
           {offsetof(struct statx, stx_atime), offsetof(struct statx, stx_btime),
            offsetof(struct statx, stx_ctime), offsetof(struct statx, stx_mtime)})
        Adjust(session, task, arguments[4] + field);
      break;
    case SYS_utimensat:
      return NoteSetTimes(session, task, arguments[2], 1);
    case SYS_utimes:
      return NoteSetTimes(session, task, arguments[1], kMicrosecond);
    default:
      break;
  }
}

void NoteTimeForFiles(RecordSession& session) {
  auto& times = session.state<FileTimes>();
  if (!times.has_changed_files) return;
  // The first mark of a tick, so that no stamp shows as later than it was.
  times.marks.try_emplace(Now(CLOCK_REALTIME_COARSE), session.clock.Read(CLOCK_REALTIME));
}

std::optional<Nanoseconds> AwaitNewFileStamp(RecordSession& session, Nanoseconds since,
                                             Nanoseconds skip) {
  constexpr Nanoseconds kNextLook = 500 * kMicrosecond;
  auto& times = session.state<FileTimes>();
  if (!times.has_changed_files) return std::nullopt;
  if (times.skipped + skip <= kTolerance) {
    times.skipped += skip;
    return std::nullopt;
  }
  if (Now(CLOCK_MONOTONIC_COARSE) <= since) return Now() + kNextLook;
  times.skipped = 0;
  return std::nullopt;
}

}  // namespace flakerec
