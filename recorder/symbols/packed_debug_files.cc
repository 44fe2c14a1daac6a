#include "recorder/symbols/packed_debug_files.h"

#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <utility>

#include "recorder/os/proc.h"
#include "recorder/symbols/byte_reader.h"
#include "recorder/symbols/compile_units.h"
#include "recorder/symbols/links.h"
#include "recorder/symbols/unstrip.h"

namespace flakerec::symbols {
namespace {

Descriptor CreateMemoryFile() {
  Descriptor file(memfd_create("debug-information", MFD_CLOEXEC));
  if (!file.valid()) ThrowSystemError("cannot make a file in memory");
  return file;
}

// A debugger in another process can open it too.
std::string PathOf(const Descriptor& file) {
  return DescriptorPath(ThreadId{getpid()}, file.get());
}

// The replay needs descriptors too.
uint64_t MaxSplitFiles() {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  return limit.rlim_cur / 2;
}

bool UsesZstd(const ElfSections& file) {
  return std::ranges::any_of(
      file.all(), [&](const Section& section) { return file.IsCompressedWithZstd(section); });
}

void PutDecompressed(const ElfSections& file, ElfWriter& writer) {
  for (const Section& section : file.all()) {
    if (file.IsCompressedWithZstd(section))
      writer.Put(section.name, file.Contents(section), section.header);
  }
}

// GCC writes a section for each type unit, and libdw reads only the first of a name.
std::map<std::string, std::string> SplitSectionsOf(const ElfSections& file) {
  std::map<std::string, std::string> sections;
  for (const Section& section : file.all()) {
    if (section.name.starts_with(".debug_") && section.name.ends_with(".dwo"))
      sections[section.name] += file.Contents(section);
  }
  return sections;
}

}  // namespace

PackedDebugFiles::PackedDebugFiles(std::string trace_folder,
                                   std::function<void(const std::string&)> warn)
    : trace_folder_(std::move(trace_folder)), warn_(std::move(warn)) {
  try {
    table_ = ReadDebugFileTable(trace_folder_);
  } catch (const std::exception& error) {
    Warn(std::string("the capture's debug files cannot be used: ") + error.what());
  }
  for (const auto& [key, file] : table_) ++keys_by_hash_[file.hash];
}

PackedDebugFiles::Joined PackedDebugFiles::Join(int program, const std::string& name) {
  try {
    Joined joined;
    if (const auto sections = ElfSections::Read(program)) Rewrite(*sections, name, joined);
    return joined;
  } catch (const std::exception& error) {
    Warn("the debug information of " + name + " cannot be used: " + error.what());
    return {};
  }
}

void PackedDebugFiles::Rewrite(const ElfSections& program, const std::string& name,
                               Joined& joined) {
  const Extracted* separate = program.Find(".debug_info") == nullptr
                                  ? Extract(DebugFileKey::OfSeparateFile(program))
                                  : nullptr;
  const ElfSections& holder = separate != nullptr ? separate->sections : program;
  const std::optional<AltLink> link = AltLinkOf(holder);
  Extracted* common = link ? Extract(DebugFileKey::OfBuildId(link->build_id)) : nullptr;
  const bool is_split = CompileUnits::AnySplitIn(holder);
  if (separate == nullptr && common == nullptr && !is_split && !UsesZstd(program)) return;

  joined.file = CreateMemoryFile();
  ElfWriter writer(joined.file.get(), program);
  PutDecompressed(program, writer);
  if (separate != nullptr) Unstrip(program, holder, writer);
  if (common != nullptr) writer.Put(kAltLinkSection, PlainCopyOf(*common) + '\0' + link->build_id);
  if (is_split) NameSplitFiles(holder, name, writer, joined);
  writer.Finish();
}

void PackedDebugFiles::NameSplitFiles(const ElfSections& skeletons, const std::string& name,
                                      ElfWriter& writer, Joined& joined) {
  CompileUnits units(skeletons);
  size_t missing = 0;
  for (const CompileUnit& unit : units.all()) {
    if (!unit.split_id) continue;
    units.UseOrdinaryTag(unit);
    const DebugFileKey key = DebugFileKey::OfSplitUnit(*unit.split_id);
    if (!table_.contains(key)) {
      ++missing;
      continue;
    }
    if (!split_paths_.contains(key.id)) {
      if (split_files_.size() >= MaxSplitFiles()) {
        Warn("not all .dwo files are used, as each takes a descriptor; raise `ulimit -Hn`");
        break;
      }
      Descriptor file = CreateMemoryFile();
      const std::string& path = split_paths_[key.id] = PathOf(file);
      split_files_[path] = {std::move(file), key.id, std::nullopt};
    }
    const std::string& path = split_paths_[key.id];
    if (units.SetText(unit.split_name, path)) joined.split_files.push_back(path);
    // Only a package serves several units.
    if (keys_by_hash_[table_[key].hash] < 2 || !joined.package.empty()) continue;
    Extracted& shared = *Extract(key);
    if (shared.package && shared.package->HasTypeUnits()) joined.package = PlainCopyOf(shared);
  }
  for (const auto& [section, contents] : units.sections()) writer.Put(section, contents);
  if (missing != 0) {
    Warn("the capture lacks " + std::to_string(missing) + " of the .dwo files of " + name +
         ", so some variables and inlined calls are unknown");
  }
}

bool PackedDebugFiles::Provide(const std::string& path) {
  const auto found = split_files_.find(path);
  if (found == split_files_.end()) return plain_copies_.contains(path);
  SplitFile& split = found->second;
  if (split.is_usable) return *split.is_usable;
  try {
    Fill(split);
    split.is_usable = true;
  } catch (const std::exception& error) {
    Warn(std::string("a .dwo file of the capture cannot be used: ") + error.what());
    split.is_usable = false;
  }
  return *split.is_usable;
}

void PackedDebugFiles::Fill(const SplitFile& split) {
  const DebugFileKey key = DebugFileKey::OfSplitUnit(split.id);
  Extracted& source = *Extract(key);
  if (source.package && !source.package->HasUnit(split.id))
    throw BadDebugInfo("its package lacks it");
  ElfWriter writer(split.file.get());
  for (const auto& [name, contents] :
       source.package ? source.package->SectionsOf(split.id) : SplitSectionsOf(source.sections)) {
    writer.Put(name, contents);
  }
  writer.Finish();
  if (!source.package && !source.plain_copy.valid() && keys_by_hash_[table_[key].hash] == 1)
    extracted_by_hash_.erase(table_[key].hash);
}

PackedDebugFiles::Extracted* PackedDebugFiles::Extract(const std::optional<DebugFileKey>& key) {
  const auto row = key ? table_.find(*key) : table_.end();
  if (row == table_.end()) return nullptr;
  const StoredFile& stored = row->second;
  if (const auto known = extracted_by_hash_.find(stored.hash); known != extracted_by_hash_.end())
    return &known->second;
  Descriptor file = CreateMemoryFile();
  ExtractStoredFile(trace_folder_, stored, PlainFile::Duplicate(file.get(), "a debug file"));
  const std::optional<ElfSections> sections = ElfSections::Read(file.get());
  if (!sections) throw BadDebugInfo("a debug file is no ELF file");
  Extracted extracted{std::move(file), *sections, std::nullopt, {}};
  if (sections->Find(".debug_cu_index") != nullptr) extracted.package.emplace(*sections);
  return &extracted_by_hash_.emplace(stored.hash, std::move(extracted)).first->second;
}

std::string PackedDebugFiles::PlainCopyOf(Extracted& extracted) {
  if (!extracted.plain_copy.valid()) {
    Descriptor copy = CreateMemoryFile();
    ElfWriter writer(copy.get(), extracted.sections);
    PutDecompressed(extracted.sections, writer);
    // libdw would follow it to any path.
    writer.Remove(kAltLinkSection);
    writer.Finish();
    extracted.plain_copy = std::move(copy);
  }
  return *plain_copies_.insert(PathOf(extracted.plain_copy)).first;
}

void PackedDebugFiles::Warn(const std::string& warning) {
  constexpr size_t kMaxWarnings = 10;
  if (warnings_.size() < kMaxWarnings && warnings_.insert(warning).second) warn_(warning);
}

}  // namespace flakerec::symbols
