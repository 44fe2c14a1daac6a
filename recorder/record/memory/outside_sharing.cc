#include "recorder/record/memory/outside_sharing.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <sys/stat.h>

#include <set>
#include <utility>

namespace flakerec {
namespace {

// What the test has mapped shared, with its name.
struct SharedInodes : std::set<std::pair<uint64_t, std::string>> {};

std::string Sentence(const std::string& name, const char* certainty) {
  return "the test " + std::string(certainty) + " shared memory with an outside process, through " +
         name;
}

bool IsRecorded(const RecordSession& session, ThreadId process) {
  return session.Find(process) != nullptr || session.parents.contains(process);
}

}  // namespace

void NoteSharedFile(RecordSession& session, const MappedFile& file, bool writable) {
  struct statx status {};
  if (statx(file.descriptor.get(), "", AT_EMPTY_PATH, STATX_BTIME | STATX_CTIME | STATX_INO,
            &status) != 0)
    return;
  session.state<SharedInodes>().emplace(status.stx_ino, file.name);
  const statx_timestamp born =
      (status.stx_mask & STATX_BTIME) != 0 ? status.stx_btime : status.stx_ctime;
  const bool is_memory = file.name.starts_with("/dev/shm/") || file.name.starts_with("/memfd:");
  // A change to any other file shows in its time stamp, which is checked when it is saved.
  if ((writable || is_memory) &&
      born.tv_sec * kSecond + born.tv_nsec < session.files.started_at()) {
    session.journal.WarnInexact(Sentence(file.name, "may have"));
  }
}

void NoteSharedSegment(RecordSession& session, int segment, const KernelMapping& mapping) {
  session.state<SharedInodes>().emplace(mapping.inode, mapping.name);
  shmid_ds status{};
  if (shmctl(segment, IPC_STAT, &status) == 0 && !IsRecorded(session, ThreadId{status.shm_cpid})) {
    session.journal.WarnInexact(Sentence("a System V segment", "may have"));
  }
}

bool MayShareWithOutside(const RecordSession& session) {
  return !session.state<SharedInodes>().empty();
}

std::vector<std::string> FindOutsideSharing(const RecordSession& session) {
  if (!MayShareWithOutside(session)) return {};
  std::set<std::string> warnings;
  for (const ThreadId process : ListProcesses()) {
    if (IsRecorded(session, process)) continue;
    for (const KernelMapping& mapping : ReadMappings(process)) {
      const auto shared = session.state<SharedInodes>().lower_bound({mapping.inode, ""});
      // Inodes of different file systems may be equal. A deleted file's name has a suffix.
      if (mapping.shared && (mapping.protection & PROT_WRITE) != 0 &&
          shared != session.state<SharedInodes>().end() && shared->first == mapping.inode &&
          mapping.name.starts_with(shared->second)) {
        warnings.insert(Sentence(shared->second, "has") + "; the replay may diverge");
      }
    }
  }
  return {warnings.begin(), warnings.end()};
}

}  // namespace flakerec
