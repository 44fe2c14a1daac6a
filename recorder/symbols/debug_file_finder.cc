#include "recorder/symbols/debug_file_finder.h"

#include <zlib.h>

#include <algorithm>
#include <array>
#include <climits>
#include <cstdlib>
#include <system_error>
#include <utility>

#include "recorder/os/folders.h"
#include "recorder/os/hex.h"
#include "recorder/symbols/byte_reader.h"
#include "recorder/symbols/compile_units.h"

namespace flakerec::symbols {
namespace {

constexpr const char* kSystemDebugFolder = "/usr/lib/debug";

void AddOnce(std::vector<std::string>& list, const std::string& path) {
  if (std::ranges::find(list, path) == list.end()) list.push_back(path);
}

std::string LastName(const std::string& path) { return path.substr(path.rfind('/') + 1); }

uint32_t ChecksumOf(const PlainFile& file) {
  std::vector<uint8_t> piece(size_t{1} << 20);
  uLong checksum = 0;
  for (uint64_t offset = 0, count = 0; (count = file.Read(offset, piece)) != 0; offset += count)
    checksum = crc32(checksum, piece.data(), count);
  return checksum;
}

std::optional<HostFile> FirstThat(const std::vector<std::string>& paths,
                                  const std::function<bool(const HostFile&)>& matches) {
  for (const std::string& path : paths) {
    try {
      if (auto file = HostFile::Open(path); file && matches(*file)) return file;
    } catch (const std::runtime_error&) {
      continue;  // What cannot be read is not the file.
    }
  }
  return std::nullopt;
}

}  // namespace

std::optional<HostFile> HostFile::Open(const std::string& path) {
  std::array<char, PATH_MAX> real_path{};
  if (!Exists(path) || realpath(path.c_str(), real_path.data()) == nullptr) return std::nullopt;
  try {
    PlainFile file = PlainFile::Open(real_path.data());
    std::optional<ElfSections> sections = ElfSections::Read(file.descriptor());
    if (!sections) return std::nullopt;
    return HostFile{std::move(file), std::move(*sections)};
  } catch (const std::system_error&) {
    return std::nullopt;
  }
}

DebugFileFinder::DebugFileFinder(std::vector<std::string> paths) : paths_(std::move(paths)) {
  std::vector<std::string> starts = paths_;
  starts.push_back(AbsolutePath("."));
  for (std::string& path : starts) {
    while (!(path = FolderOf(path)).empty()) {
      AddOnce(roots_, path);
      path.pop_back();
    }
  }
}

std::vector<std::string> DebugFileFinder::BuildIdPaths(const std::string& build_id) const {
  if (build_id.empty()) return {};
  const std::string name = ".build-id/" + HexDigits(build_id).insert(2, "/") + ".debug";
  std::vector<std::string> paths = {PathIn(kSystemDebugFolder, name)};
  for (const std::string& root : roots_) paths.push_back(root + name);
  return paths;
}

std::optional<HostFile> DebugFileFinder::FindSeparateFile(const ElfSections& program) {
  const std::string build_id = BuildIdOf(program);
  const std::optional<DebugLink> link = DebugLinkOf(program);
  if (build_id.empty() && !link) return std::nullopt;
  std::vector<std::string> candidates = BuildIdPaths(build_id);
  for (const std::string& path : paths_) {
    const std::string name = link ? link->name : LastName(path) + ".debug";
    const std::string folder = FolderOf(path);
    for (const std::string& place : {folder, folder + ".debug/", kSystemDebugFolder + folder})
      candidates.push_back(place + name);
  }
  std::optional<HostFile> found = FirstThat(candidates, [&](const HostFile& candidate) {
    return candidate.sections.Find(".debug_info") != nullptr &&
           (build_id.empty() ? ChecksumOf(candidate.file) == link->checksum
                             : BuildIdOf(candidate.sections) == build_id);
  });
  // A package may be named after it.
  if (found) paths_.push_back(found->file.name());
  return found;
}

std::optional<HostFile> DebugFileFinder::FindAltFile(const AltLink& link,
                                                     const std::string& linking_path) const {
  std::vector<std::string> candidates = BuildIdPaths(link.build_id);
  candidates.push_back(link.path);
  candidates.push_back(FolderOf(linking_path) + link.path);
  for (const std::string& root : roots_)
    candidates.insert(candidates.end(), {root + link.path, root + LastName(link.path)});
  return FirstThat(candidates, [&](const HostFile& candidate) {
    return !link.build_id.empty() && BuildIdOf(candidate.sections) == link.build_id;
  });
}

// The folder may be Bazel's /proc/self/cwd, a sandbox that is gone, what -fdebug-prefix-map made of
// it, or in a tree that has moved. Some tail of it, if only the empty one, is then below a root.
const std::vector<std::string>& DebugFileFinder::PlacesOf(const std::string& compile_folder) {
  const auto [entry, is_new] = places_.try_emplace(compile_folder);
  if (!is_new) return entry->second;
  for (std::string tail = compile_folder + "/";; tail.erase(0, tail.find('/') + 1)) {
    for (const std::string& root : roots_) {
      if (!tail.starts_with('/') && IsFolder(root + tail)) AddOnce(entry->second, root + tail);
    }
    if (tail.empty()) return entry->second;
  }
}

std::optional<HostFile> DebugFileFinder::FindSplitFile(uint64_t id, std::string folder,
                                                       std::string name) {
  if (name.starts_with('/')) {
    folder = name.substr(0, name.rfind('/'));
    name = LastName(name);
  }
  std::vector<std::string> candidates;
  for (const std::string& place : PlacesOf(folder)) candidates.push_back(place + name);
  for (const std::string& path : paths_) candidates.push_back(FolderOf(path) + LastName(name));
  return FirstThat(candidates, [&](const HostFile& candidate) {
    const CompileUnits units(candidate.sections, ".dwo");
    return std::ranges::count(units.all(), id, &CompileUnit::split_id) != 0;
  });
}

HostFile* DebugFileFinder::FindPackage(uint64_t id) {
  if (!packages_) {
    packages_.emplace();
    std::vector<std::string> names;
    for (const std::string& path : paths_) {
      AddOnce(names, path + ".dwp");
      // Bazel's test.stripped goes with test.dwp, and so does test.debug.
      if (LastName(path).find('.') != std::string::npos)
        AddOnce(names, path.substr(0, path.rfind('.')) + ".dwp");
    }
    for (const std::string& name : names) {
      std::optional<DwarfPackage> index;
      std::optional<HostFile> file = FirstThat({name}, [&](const HostFile& candidate) {
        index.emplace(candidate.sections);
        return true;
      });
      if (file && index) packages_->push_back({std::move(*file), std::move(*index)});
    }
  }
  const auto found = std::ranges::find_if(
      *packages_, [&](const Package& package) { return package.index.HasUnit(id); });
  return found != packages_->end() ? &found->file : nullptr;
}

}  // namespace flakerec::symbols
