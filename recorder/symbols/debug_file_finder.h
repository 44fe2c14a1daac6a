#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "recorder/symbols/dwarf_package.h"
#include "recorder/symbols/elf_sections.h"
#include "recorder/symbols/links.h"
#include "traces_schema/plain_file.h"

namespace flakerec::symbols {

// An open ELF file of the machine that ran the test.
struct HostFile {
  // Follows links. Nothing unless it is a plain ELF file.
  static std::optional<HostFile> Open(const std::string& path);

  PlainFile file;  // Its name is its real path.
  ElfSections sections;
};

// Finds the debug information of one program or library, on the machine that ran it. A file counts
// only if its id or checksum matches, so a wide search cannot find a wrong or a stale one.
class DebugFileFinder {
 public:
  // `paths` all lead to the program. Under Bazel one is in the runfiles, and one in the output
  // tree.
  explicit DebugFileFinder(std::vector<std::string> paths);

  // By its build id or its .gnu_debuglink.
  std::optional<HostFile> FindSeparateFile(const ElfSections& program);
  // `linking_path` has the link.
  std::optional<HostFile> FindAltFile(const AltLink& link, const std::string& linking_path) const;
  // The .dwo file that a skeleton names, from the `folder` that it was compiled in.
  std::optional<HostFile> FindSplitFile(uint64_t id, std::string folder, std::string name);
  // A .dwp file that has the unit, or null. It lives as long as this.
  HostFile* FindPackage(uint64_t id);

 private:
  struct Package {
    HostFile file;
    DwarfPackage index;
  };

  std::vector<std::string> BuildIdPaths(const std::string& build_id) const;
  const std::vector<std::string>& PlacesOf(const std::string& compile_folder);

  std::vector<std::string> paths_;
  // The program's folders, the working folder, and all above them. Each ends with a slash.
  std::vector<std::string> roots_;
  std::map<std::string, std::vector<std::string>> places_;
  std::optional<std::vector<Package>> packages_;
};

}  // namespace flakerec::symbols
