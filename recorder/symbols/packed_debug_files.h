#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "recorder/os/descriptor.h"
#include "recorder/symbols/debug_file_table.h"
#include "recorder/symbols/dwarf_package.h"
#include "recorder/symbols/elf_writer.h"

namespace flakerec::symbols {

// Joins a capture's programs to the debug files that it holds.
//
// GDB, LLDB and libdw each look for such files in their own way, by the paths in the program, and
// each reads only some of the formats. So they get a copy of the program that needs no search: it
// has the sections of its separate debug file, nothing compressed with zstd, and for its dwz file
// and each .dwo file the path of a file in this process's memory.
class PackedDebugFiles {
 public:
  // `warn` is told, once each, of what cannot be used. Nothing here throws.
  PackedDebugFiles(std::string trace_folder, std::function<void(const std::string&)> warn);

  struct Joined {
    Descriptor file;  // Invalid if the program serves as it is.
    // The paths of its .dwo files, each of which is empty until it is provided.
    std::vector<std::string> split_files;
    // The path of a .dwp file that has more than those do, or empty.
    std::string package;
  };
  // `name` is for warnings.
  Joined Join(int program, const std::string& name);

  // Makes one of the paths in a joined file ready to be opened. False for any other path, which the
  // capture has chosen.
  bool Provide(const std::string& path);

 private:
  struct Extracted {
    Descriptor file;
    ElfSections sections;
    std::optional<DwarfPackage> package;
    Descriptor plain_copy;  // With no zstd and no links.
  };
  struct SplitFile {
    Descriptor file;
    uint64_t id = 0;
    std::optional<bool> is_usable;  // Once it has been asked for.
  };

  void Rewrite(const ElfSections& program, const std::string& name, Joined& joined);
  void NameSplitFiles(const ElfSections& skeletons, const std::string& name, ElfWriter& writer,
                      Joined& joined);
  void Fill(const SplitFile& split);
  // Null if the capture has no such file.
  Extracted* Extract(const std::optional<DebugFileKey>& key);
  std::string PlainCopyOf(Extracted& extracted);
  void Warn(const std::string& warning);

  std::string trace_folder_;
  std::function<void(const std::string&)> warn_;
  std::set<std::string> warnings_;
  DebugFileTable table_;
  std::map<std::array<uint64_t, 2>, size_t> keys_by_hash_;
  std::map<std::array<uint64_t, 2>, Extracted> extracted_by_hash_;
  std::map<uint64_t, std::string> split_paths_;
  std::map<std::string, SplitFile> split_files_;
  std::set<std::string> plain_copies_;
};

}  // namespace flakerec::symbols
