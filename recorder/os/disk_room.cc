#include "recorder/os/disk_room.h"

#include <sys/statvfs.h>

#include <cerrno>
#include <system_error>

namespace flakerec {

void RequireDiskRoom(const std::string& folder, uint64_t bytes, uint64_t files,
                     const std::string& what) {
  struct statvfs room {};
  if (statvfs(folder.c_str(), &room) != 0 || room.f_frsize == 0) return;
  // Some file systems count no blocks, or no inodes.
  const auto fits = [](uint64_t wanted, uint64_t available, uint64_t total) {
    return total == 0 || wanted <= available - available / 20;
  };
  if (fits(bytes / room.f_frsize + files, room.f_bavail, room.f_blocks) &&
      fits(files, room.f_favail, room.f_files)) {
    return;
  }
  throw std::system_error(ENOSPC, std::generic_category(),
                          what + " needs " + std::to_string(bytes >> 20) + " MB in " + folder);
}

}  // namespace flakerec
