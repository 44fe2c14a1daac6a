#include "recorder/os/available_memory.h"

#include <gtest/gtest.h>

#include "recorder/os/folders.h"
#include "traces_schema/plain_file.h"

namespace flakerec {
namespace {

TEST(AvailableMemory, IsTheLeastOfTheMachinesAndEachGroups) {
  const TemporaryFolder root;
  const auto bytes_with = [&](const std::string& path, const std::string& text) {
    CreateFolders(FolderOf(root.path() + path));
    ReplaceFile(root.path() + path, text);
    return AvailableMemory(root.path()).Bytes();
  };
  EXPECT_EQ(bytes_with("/proc/self/cgroup", "4:memory:/hidden/job\n0::/ci/job\n"), UINT64_MAX);
  EXPECT_EQ(bytes_with("/proc/meminfo", "MemFree: 1 kB\nMemAvailable:   8 kB\nSwapFree: 2 kB\n"),
            10240);
  EXPECT_EQ(bytes_with("/sys/fs/cgroup/ci/job/memory.max", "max\n"), 10240);
  EXPECT_EQ(bytes_with("/sys/fs/cgroup/ci/memory.max", "9000\n"), 9000);
  EXPECT_EQ(bytes_with("/sys/fs/cgroup/ci/memory.current", "5000\n"), 4000);
  EXPECT_EQ(bytes_with("/sys/fs/cgroup/ci/memory.stat", "inactive_file 300\nactive_file 20\n"),
            4320);
  EXPECT_EQ(bytes_with("/sys/fs/cgroup/memory/memory.limit_in_bytes", "700\n"), 700);
  EXPECT_EQ(bytes_with("/sys/fs/cgroup/memory/memory.usage_in_bytes", "800\n"), 0);
}

}  // namespace
}  // namespace flakerec
