#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <vector>

#include "recorder/os/descriptor.h"
#include "recorder/os/proc.h"
#include "recorder/os/stops.h"
#include "recorder/os/touched_pages.h"

// The seccomp filter is tried in recorder/tracee, whose tests run under no recorder's filter.
namespace flakerec {
namespace {

constexpr ThreadId kNoSuchThread{INT32_MAX};

ThreadId Self() { return ThreadId{getpid()}; }

Descriptor FileOfPages(const char* name, size_t pages) {
  Descriptor file(memfd_create(name, 0));
  EXPECT_EQ(ftruncate(file.get(), pages * kPageSize), 0);
  return file;
}

class Pages {
 public:
  Pages(size_t count, int flags, int descriptor = -1, off_t offset = 0)
      : size_(count * kPageSize),
        bytes_(static_cast<volatile char*>(
            mmap(nullptr, size_, PROT_READ | PROT_WRITE, flags, descriptor, offset))) {
    madvise(const_cast<char*>(bytes_), size_, MADV_NOHUGEPAGE);
  }
  Pages(const Pages&) = delete;
  Pages& operator=(const Pages&) = delete;
  ~Pages() { munmap(const_cast<char*>(bytes_), size_); }

  void Write(size_t page) { bytes_[page * kPageSize] = 1; }
  char Read(size_t page) const { return bytes_[page * kPageSize]; }
  AddressRange Range(size_t first, size_t count) const {
    return {Address(reinterpret_cast<uint64_t>(bytes_)) + first * kPageSize, count * kPageSize};
  }

  KernelMapping Mapping() const {
    const AddressRange whole = Range(0, size_ / kPageSize);
    for (KernelMapping mapping : ReadMappings(Self())) {
      if (!mapping.range.Contains(whole.start)) continue;
      // The kernel may have merged it with a neighbour.
      if (mapping.inode == 0) mapping.range = whole;
      return mapping;
    }
    return {};
  }

 private:
  size_t size_;
  volatile char* bytes_;
};

TEST(Proc, ReadsEveryFieldOfAMapping) {
  const Descriptor file = FileOfPages("two  words-1", 32);
  struct stat status {};
  ASSERT_EQ(fstat(file.get(), &status), 0);
  const Pages pages(3, MAP_SHARED, file.get(), 26 * kPageSize);
  const KernelMapping mapping = pages.Mapping();
  EXPECT_EQ(mapping.range, pages.Range(0, 3));
  EXPECT_EQ(mapping.protection, PROT_READ | PROT_WRITE);
  EXPECT_TRUE(mapping.shared);
  EXPECT_EQ(mapping.file_offset, 26 * kPageSize);
  EXPECT_EQ(mapping.inode, status.st_ino);
  EXPECT_EQ(mapping.name, "/memfd:two  words-1 (deleted)");
  EXPECT_EQ(ReadLink(DescriptorPath(Self(), file.get())), mapping.name);

  const KernelMapping anonymous = Pages(1, MAP_PRIVATE | MAP_ANONYMOUS).Mapping();
  EXPECT_FALSE(anonymous.shared);
  EXPECT_EQ(anonymous.name, "");
}

TEST(Proc, IsNotMisledByAThreadsName) {
  const Address program_break = InitialProgramBreak(Self());
  EXPECT_FALSE(program_break.is_null());
  EXPECT_LE(program_break.value(), reinterpret_cast<uint64_t>(sbrk(0)));
  std::array<char, 16> name{};
  prctl(PR_GET_NAME, name.data());
  prctl(PR_SET_NAME, "a) Z (\n) 1 2");
  EXPECT_EQ(SchedulerState(Self()), 'R');
  EXPECT_EQ(InitialProgramBreak(Self()), program_break);
  prctl(PR_SET_NAME, name.data());
}

TEST(Proc, ReadsADescriptorsState) {
  const Descriptor file = FileOfPages("file", 1);
  lseek(file.get(), 5'000'000'000, SEEK_SET);
  fcntl(file.get(), F_SETFL, O_APPEND);
  const DescriptorState state = ReadDescriptorState(Self(), file.get()).value();
  EXPECT_EQ(state.position, 5'000'000'000);
  EXPECT_EQ(state.flags & (O_ACCMODE | O_APPEND | O_NONBLOCK), O_RDWR | O_APPEND);
}

TEST(Proc, HasAnswersForAThreadThatIsGone) {
  EXPECT_TRUE(ReadMappings(kNoSuchThread).empty());
  EXPECT_EQ(SchedulerState(kNoSuchThread), 'X');
  EXPECT_FALSE(ReadDescriptorState(kNoSuchThread, 0));
  EXPECT_EQ(ReadLink(ProcPath(kNoSuchThread, "exe")), "");
}

void ExpectTouched(const Pages& pages, const std::vector<AddressRange>& expected) {
  const std::array mappings = {pages.Mapping()};
  EXPECT_EQ(TouchedPages(Self(), mappings, PageQuery::kBestAvailable), expected);
  EXPECT_EQ(TouchedPages(Self(), mappings, PageQuery::kPagemapEntries), expected);
}

TEST(TouchedPages, FindsMoreRunsThanOneQueryReturns) {
  constexpr size_t kCount = 5000;
  Pages pages(kCount, MAP_PRIVATE | MAP_ANONYMOUS);
  ExpectTouched(pages, {});
  std::vector<AddressRange> runs;
  // One run crosses from the first block of 4,096 entries into the second.
  for (size_t page = 0; page + 1 < kCount; page += 7) {
    pages.Write(page);
    pages.Write(page + 1);
    runs.push_back(pages.Range(page, 2));
  }
  ExpectTouched(pages, runs);
}

TEST(TouchedPages, CountsAFilesPagesOnlyIfChangedOrShared) {
  const Descriptor file = FileOfPages("file", 4);
  Pages copy(4, MAP_PRIVATE, file.get());
  EXPECT_EQ(copy.Read(0), 0);
  copy.Write(2);
  ExpectTouched(copy, {copy.Range(2, 1)});

  Pages shared(4, MAP_SHARED, file.get());
  shared.Write(1);
  ExpectTouched(shared, {shared.Range(1, 1)});
}

TEST(TouchedPages, AssumesAllWithoutAPagemap) {
  const Pages pages(4, MAP_PRIVATE | MAP_ANONYMOUS);
  EXPECT_EQ(TouchedPages(kNoSuchThread, std::array{pages.Mapping()}),
            std::vector{pages.Range(0, 4)});
}

TEST(Stops, TellsKindsApart) {
  using enum Stop::Kind;
  auto kind = [](int signal, int event) {
    return Stop{{}, W_STOPCODE(signal) | event << 16}.kind();
  };
  EXPECT_EQ(kind(SIGTRAP, 0), kSignal);
  EXPECT_EQ(kind(SIGTRAP | 0x80, 0), kSyscall);
  EXPECT_EQ(kind(SIGTRAP, PTRACE_EVENT_STOP), kInterrupt);
  EXPECT_EQ(kind(SIGTSTP, PTRACE_EVENT_STOP), kGroupStop);
  EXPECT_EQ(kind(SIGTRAP, PTRACE_EVENT_VFORK), kSpawn);
  EXPECT_EQ(kind(SIGTRAP, PTRACE_EVENT_EXIT), kExiting);
  EXPECT_EQ((Stop{{}, SIGKILL}.kind()), kDead);
}

TEST(Stops, KeepsOtherThreadsReports) {
  auto dead_child = [](int code) {
    const pid_t child = fork();
    if (child == 0) _exit(code);
    siginfo_t info{};
    waitid(P_PID, child, &info, WEXITED | WNOWAIT);
    return ThreadId{child};
  };
  const ThreadId first = dead_child(1);
  const ThreadId second = dead_child(2);
  StopQueue stops;
  EXPECT_EQ(stops.WaitFor(second).value().status, W_EXITCODE(2, 0));
  EXPECT_FALSE(stops.WaitFor(second, 0));
  EXPECT_EQ(stops.Poll().value().thread, first);
  EXPECT_FALSE(stops.Poll());
}

}  // namespace
}  // namespace flakerec
