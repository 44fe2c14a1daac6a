#include "recorder/os/folders.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <climits>
#include <csignal>
#include <cstdlib>
#include <cstring>
#include <string_view>

#include "recorder/os/descriptor.h"

namespace flakerec {
namespace {

TemporaryFolder* newest_temporary_folder = nullptr;

// Calls `visit` with each name but "." and "..". Unlike readdir, it does not allocate.
template <typename Visitor>
void ForEachName(int folder, const Visitor& visit) {
  alignas(dirent64) std::array<char, 2048> entries;
  ssize_t size = 0;
  while ((size = getdents64(folder, entries.data(), entries.size())) > 0) {
    for (ssize_t at = 0; at < size;) {
      const auto* entry = reinterpret_cast<const dirent64*>(&entries[at]);
      const std::string_view name = entry->d_name;
      if (name != "." && name != "..") visit(entry->d_name);
      at += entry->d_reclen;
    }
  }
}

void RemoveEntry(int parent, const char* name) {
  if (unlinkat(parent, name, 0) == 0) return;
  const Descriptor folder(openat(parent, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
  if (!folder.valid()) return;
  ForEachName(folder.get(), [&](const char* child) { RemoveEntry(folder.get(), child); });
  unlinkat(parent, name, AT_REMOVEDIR);
}

constexpr std::string_view kScratchPrefix = "flakerec-scratch-";

std::string CreatePrivateFolder() {
  const std::array<const char*, 4> parents = {getenv("TEST_TMPDIR"), getenv("TMPDIR"), "/tmp",
                                              "/var/tmp"};
  for (const char* parent : parents) {
    if (parent == nullptr || *parent == '\0') continue;
    for (const std::string& name : ListFolder(parent)) {
      if (name.starts_with(kScratchPrefix)) RemoveIfAbandoned(PathIn(parent, name));
    }
    std::string path = PathIn(AbsolutePath(parent), kScratchPrefix) + "XXXXXX";
    if (mkdtemp(path.data()) != nullptr) return path;
  }
  ThrowSystemError("cannot create a temporary folder; set TMPDIR to a writable one");
}

Descriptor OpenFolder(const std::string& path) {
  return Descriptor::TryOpen(path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
}

bool IsOursAndStillThere(const Descriptor& folder) {
  struct stat status {};
  return fstat(folder.get(), &status) == 0 && status.st_uid == geteuid() && status.st_nlink > 0;
}

}  // namespace

std::string AbsolutePath(const std::string& path) {
  std::array<char, PATH_MAX> current;
  if (path.starts_with('/') || getcwd(current.data(), current.size()) == nullptr) return path;
  std::string absolute = current.data();
  if (!absolute.ends_with('/')) absolute += '/';
  return absolute + path.substr(path.starts_with("./") ? 2 : 0);
}

std::string PathIn(const std::string& folder, std::string_view name) {
  return folder + (folder.empty() || folder.ends_with('/') ? "" : "/") + std::string(name);
}

std::string FolderOf(const std::string& path) { return path.substr(0, path.rfind('/') + 1); }

bool IsFolder(const std::string& path) {
  struct stat status {};
  return stat(path.c_str(), &status) == 0 && S_ISDIR(status.st_mode);
}

bool Exists(const std::string& path) { return access(path.c_str(), F_OK) == 0; }

std::vector<std::string> ListFolder(const std::string& path) {
  std::vector<std::string> names;
  const Descriptor folder = Descriptor::TryOpen(path, O_RDONLY | O_DIRECTORY);
  if (folder.valid())
    ForEachName(folder.get(), [&](const char* name) { names.emplace_back(name); });
  std::sort(names.begin(), names.end());
  return names;
}

void CreateFolders(const std::string& path) {
  for (size_t end = 0; end != std::string::npos;) {
    end = path.find('/', end + 1);
    const std::string folder = path.substr(0, end);
    if (!IsFolder(folder) && mkdir(folder.c_str(), 0777) != 0 && errno != EEXIST) {
      ThrowSystemError("cannot create " + folder);
    }
  }
}

void RemoveTree(const char* path) { RemoveEntry(AT_FDCWD, path); }

Descriptor ClaimFolder(const std::string& path) {
  // Until the lock is ours, another process may take the folder for abandoned.
  constexpr int kAttempts = 100;
  for (int attempt = 0; attempt < kAttempts; ++attempt) {
    if (mkdir(path.c_str(), 0700) != 0 && errno != EEXIST) break;
    Descriptor folder = OpenFolder(path);
    flock(folder.get(), LOCK_SH);
    if (IsOursAndStillThere(folder)) return folder;
    errno = EACCES;
  }
  ThrowSystemError("cannot create " + path);
}

void RemoveIfAbandoned(const std::string& path) {
  const Descriptor folder = OpenFolder(path);
  if (folder.valid() && flock(folder.get(), LOCK_EX | LOCK_NB) == 0 && IsOursAndStillThere(folder))
    RemoveTree(path.c_str());
}

TemporaryFolder::TemporaryFolder()
    : path_(CreatePrivateFolder()),
      claim_(ClaimFolder(path_)),
      owner_(getpid()),
      older_(newest_temporary_folder) {
  newest_temporary_folder = this;
  for (const int signal : {SIGHUP, SIGINT, SIGQUIT, SIGPIPE, SIGTERM}) {
    struct sigaction action {};
    sigaction(signal, nullptr, &action);
    if (action.sa_handler != SIG_DFL) continue;
    action.sa_handler = RemoveAllAndDie;
    sigaction(signal, &action, nullptr);
  }
}

TemporaryFolder::~TemporaryFolder() {
  if (owner_ == getpid()) RemoveTree(path_.c_str());
  TemporaryFolder** link = &newest_temporary_folder;
  while (*link != this) link = &(*link)->older_;
  *link = older_;
}

void TemporaryFolder::RemoveAllAndDie(int signal) {
  for (auto* folder = newest_temporary_folder; folder != nullptr; folder = folder->older_) {
    if (folder->owner_ == getpid()) RemoveTree(folder->path_.c_str());
  }
  std::signal(signal, SIG_DFL);
  raise(signal);
}

}  // namespace flakerec
