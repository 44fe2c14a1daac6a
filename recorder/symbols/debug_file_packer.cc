#include "recorder/symbols/debug_file_packer.h"

#include <stdexcept>

#include "recorder/os/disk_room.h"
#include "recorder/symbols/compile_units.h"

namespace flakerec::symbols {
namespace {

class OutOfTime : public std::runtime_error {
 public:
  OutOfTime() : std::runtime_error("the time for saving ran out") {}
};

}  // namespace

void DebugFilePacker::Pack(const std::vector<std::string>& paths) {
  const std::optional<HostFile> program =
      is_out_of_time_ ? std::nullopt : HostFile::Open(paths.front());
  if (!program) return;
  try {
    DebugFileFinder finder(paths);
    PackFilesOf(*program, finder);
  } catch (const std::exception& error) {
    is_out_of_time_ = dynamic_cast<const OutOfTime*>(&error) != nullptr;
    warnings_.push_back("the capture lacks debug information of " + paths.front() + ": " +
                        error.what());
  }
}

void DebugFilePacker::PackFilesOf(const HostFile& program, DebugFileFinder& finder) {
  std::optional<HostFile> separate;
  if (program.sections.Find(".debug_info") == nullptr) {
    separate = finder.FindSeparateFile(program.sections);
    if (!separate) return;
    Store(DebugFileKey::OfSeparateFile(program.sections).value(), *separate);
  }
  const HostFile& holder = separate ? *separate : program;
  if (const std::optional<AltLink> link = AltLinkOf(holder.sections)) {
    std::optional<HostFile> common = finder.FindAltFile(*link, holder.file.name());
    if (!common) throw std::runtime_error(link->path + " is missing, or from another build");
    Store(DebugFileKey::OfBuildId(link->build_id), *common);
  }
  if (CompileUnits::AnySplitIn(holder.sections))
    PackSplitUnits(holder.sections, program.file.name(), finder);
}

void DebugFilePacker::PackSplitUnits(const ElfSections& skeletons, const std::string& program,
                                     DebugFileFinder& finder) {
  CompileUnits units(skeletons);
  std::vector<std::string> missing;
  for (const CompileUnit& unit : units.all()) {
    if (!unit.split_id) continue;
    const DebugFileKey key = DebugFileKey::OfSplitUnit(*unit.split_id);
    if (table_.contains(key)) continue;
    CheckDeadline();
    const std::string name = units.Text(unit.split_name);
    // Every build writes the .dwo files anew, but a package only when it is asked for.
    if (auto file = finder.FindSplitFile(*unit.split_id, units.Text(unit.folder), name)) {
      Store(key, *file);
    } else if (HostFile* package = finder.FindPackage(*unit.split_id)) {
      Store(key, *package);
    } else {
      missing.push_back(name);
    }
  }
  if (missing.empty()) return;
  const std::string others = " and " + std::to_string(missing.size() - 1) + " more are";
  warnings_.push_back("the capture lacks variables of " + program + ": " + missing.front() +
                      (missing.size() > 1 ? others : " is") +
                      " missing or from another build, and in no .dwp file beside it");
}

void DebugFilePacker::Store(const DebugFileKey& key, HostFile& found) {
  const std::string& path = found.file.name();
  if (table_.size() == kMaxStoredFiles) throw std::length_error("it is in too many files");
  if (!stored_by_path_.contains(path)) {
    const uint64_t size = found.sections.file_size();
    if (size > limits_.bytes) throw std::length_error(path + " does not fit in --max-size");
    // The table and the manifest have yet to be written.
    constexpr uint64_t kSpareBytes = 1 << 20;
    RequireDiskRoom(trace_folder_, size + kSpareBytes, 3, path);
    const StoredFile stored = StoreFile(trace_folder_, found.file, size, [&] { CheckDeadline(); });
    stored_by_path_[path] = stored;
    limits_.bytes -= size;
  }
  table_[key] = stored_by_path_[path];
}

void DebugFilePacker::CheckDeadline() const {
  if (Now() > limits_.deadline) throw OutOfTime();
}

std::vector<std::string> DebugFilePacker::Finish() {
  try {
    if (!table_.empty()) WriteDebugFileTable(trace_folder_, table_);
  } catch (const std::exception& error) {
    warnings_.push_back(std::string("the capture lacks debug information: ") + error.what());
  }
  return warnings_;
}

}  // namespace flakerec::symbols
