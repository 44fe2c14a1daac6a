#include "recorder/os/disk_room.h"

#include <gtest/gtest.h>

#include <filesystem>
#include <system_error>

#include "recorder/os/folders.h"

namespace flakerec {
namespace {

TEST(DiskRoom, RefusesWhatWouldFillTheFileSystem) {
  const TemporaryFolder folder;
  const uint64_t available = std::filesystem::space(folder.path()).available;
  EXPECT_NO_THROW(RequireDiskRoom(folder.path(), available / 2, 1, "half"));
  EXPECT_THROW(RequireDiskRoom(folder.path(), available, 1, "all"), std::system_error);
  EXPECT_THROW(RequireDiskRoom(folder.path(), 0, available, "empty files"), std::system_error);
}

}  // namespace
}  // namespace flakerec
