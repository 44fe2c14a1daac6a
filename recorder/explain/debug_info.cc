#include "recorder/explain/debug_info.h"

#include <dwarf.h>
#include <elfutils/libdwelf.h>
#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <stdexcept>
#include <utility>

#include "recorder/explain/names.h"

namespace flakerec::explain {
namespace {

constexpr pid_t kAnyThread = 1;
constexpr int kMaxDepth = 64;  // Of stacks and scopes, which a capture can make endless.

std::string FunctionName(Dwarf_Die& entry) {
  Dwarf_Attribute attribute;
  const char* symbol =
      dwarf_formstring(dwarf_attr_integrate(&entry, DW_AT_linkage_name, &attribute));
  const char* name = dwarf_diename(&entry);
  return symbol != nullptr ? ShortName(symbol)
         : name != nullptr ? std::string(name, strcspn(name, "<"))
                           : "";
}

std::string FolderOf(Dwarf_Die& unit) {
  Dwarf_Attribute attribute;
  const char* folder = dwarf_formstring(dwarf_attr(&unit, DW_AT_comp_dir, &attribute));
  return folder != nullptr ? folder : ".";
}

// As the compiler was given it, which is how the test's own messages name it.
std::string FileName(Dwarf_Die& unit, const char* path) {
  std::string_view name = path != nullptr ? path : "";
  if (const std::string prefix = FolderOf(unit) + "/";
      prefix.size() > 2 && name.starts_with(prefix)) {
    name.remove_prefix(prefix.size());
  }
  return std::string(name.substr(name.starts_with("./") ? 2 : 0));
}

}  // namespace

std::optional<uint64_t> NumberOf(Dwarf_Die& entry, unsigned attribute) {
  Dwarf_Attribute found;
  Dwarf_Word number = 0;
  if (dwarf_formudata(dwarf_attr_integrate(&entry, attribute, &found), &number) != 0)
    return std::nullopt;
  return number;
}

std::optional<Dwarf_Die> TypeOf(Dwarf_Die& entry) {
  Dwarf_Attribute found;
  Dwarf_Die type;
  if (dwarf_formref_die(dwarf_attr_integrate(&entry, DW_AT_type, &found), &type) == nullptr ||
      dwarf_peel_type(&type, &type) != 0) {
    return std::nullopt;
  }
  return type;
}

std::vector<Dwarf_Die> ChildrenOf(Dwarf_Die& entry) {
  std::vector<Dwarf_Die> children;
  Dwarf_Die child;
  for (int status = dwarf_child(&entry, &child); status == 0;
       status = dwarf_siblingof(&child, &child))
    children.push_back(child);
  return children;
}

// The capture's own, or else by build id on this machine, but there not for the system's libraries,
// whose insides would only be noise.
int DebugInfo::FindDebugFile(Dwfl_Module* module, void** state, const char* name, Dwarf_Addr base,
                             const char* file, const char* link, GElf_Word checksum, char** found) {
  ModuleState& own = *static_cast<ModuleState*>(*state);
  int descriptor = -1;
  if (link != nullptr && own.files->Provide(link)) {
    descriptor = open(link, O_RDONLY | O_CLOEXEC);
  } else if (std::string_view(name).find(".so.") == std::string_view::npos) {
    descriptor =
        dwfl_build_id_find_debuginfo(module, state, name, base, file, link, checksum, found);
  }
  if (descriptor >= 0) own.found_link = link;
  return descriptor;
}

// DWARF may keep its strings in another file. If we have not found that, libdw opens whatever path
// the capture names, and we would print what it finds there.
bool DebugInfo::LinksToUnknownFile(Dwfl_Module* module, Dwarf* dwarf) {
  const char* link = nullptr;
  const void* build_id = nullptr;
  const ssize_t id_size = dwelf_dwarf_gnu_debugaltlink(dwarf, &link, &build_id);
  if (id_size <= 0) return id_size < 0;
  void** state = nullptr;
  dwfl_module_info(module, &state, nullptr, nullptr, nullptr, nullptr, nullptr, nullptr);
  const std::string_view path = link;
  return static_cast<ModuleState*>(*state)->found_link != link &&
         (!path.starts_with("/usr/lib/debug/") || path.find("/../") != std::string_view::npos);
}

void DebugInfo::ReportModules() {
  for (const debug::LoadedImage& image : images_) {
    const std::string name = image.file->path().substr(image.file->path().rfind('/') + 1);
    const int descriptor = fcntl(files_.Lazy(image.file)->descriptor(), F_DUPFD_CLOEXEC, 0);
    Dwfl_Module* module =
        dwfl_report_elf(session_.get(), name.c_str(), name.c_str(), descriptor, image.bias, true);
    if (module == nullptr) {
      close(descriptor);
      continue;
    }
    void** state = nullptr;
    dwfl_module_info(module, &state, nullptr, nullptr, nullptr, nullptr, nullptr, nullptr);
    *state = &modules_.emplace_back(ModuleState{module, &files_});
  }
  dwfl_report_end(session_.get(), nullptr, nullptr);
}

DebugInfo::DebugInfo(ReplayProcess& process, debug::SymbolFiles& files)
    : process_(&process),
      images_(debug::LoadedImages(process)),
      files_(files),
      session_(nullptr, dwfl_end) {
  static constexpr Dwfl_Callbacks kFinders = {nullptr, FindDebugFile, nullptr, nullptr};
  session_.reset(dwfl_begin(&kFinders));
  static constexpr Dwfl_Thread_Callbacks kThread = {
      [](Dwfl*, void* self, void** thread) {
        return std::exchange(*thread, self) == nullptr ? kAnyThread : 0;
      },
      [](Dwfl*, pid_t, void* self, void** thread) { return (*thread = self) != nullptr; },
      [](Dwfl*, Dwarf_Addr address, Dwarf_Word* word, void* self) {
        const std::span bytes(reinterpret_cast<uint8_t*>(word), sizeof *word);
        return static_cast<DebugInfo*>(self)->process_->memory().ReadInto(Address(address),
                                                                          bytes) == bytes.size();
      },
      [](Dwfl_Thread* thread, void* self) {
        const std::vector<Dwarf_Word> values =
            arch::DwarfRegisters(static_cast<DebugInfo*>(self)->start_);
        return dwfl_thread_state_registers(thread, 0, values.size(), values.data());
      },
      nullptr,
      nullptr};
  if (!session_) throw std::runtime_error(std::string("libdw: ") + dwfl_errmsg(-1));
  ReportModules();
  dwfl_attach_state(session_.get(), nullptr, kAnyThread, &kThread, this);
}

bool DebugInfo::MoveTo(ReplayProcess& process) {
  process_ = &process;
  return std::ranges::equal(images_, debug::LoadedImages(process),
                            [](const auto& left, const auto& right) {
                              return left.file == right.file && left.range == right.range;
                            });
}

std::optional<Address> DebugInfo::AddressIn(std::string_view module, uint64_t offset) const {
  for (const debug::LoadedImage& image : images_) {
    if (image.file->path().ends_with("/" + std::string(module)))
      return Address(image.bias + offset);
  }
  return std::nullopt;
}

// libdw counts the gap after a module as part of it.
Dwfl_Module* DebugInfo::ModuleAt(Address address) {
  Dwfl_Module* module = dwfl_addrmodule(session_.get(), address.value());
  Dwarf_Addr end = 0;
  dwfl_module_info(module, nullptr, nullptr, &end, nullptr, nullptr, nullptr, nullptr);
  return address.value() < end ? module : nullptr;
}

std::vector<Activation> DebugInfo::Unwind(const Registers& registers) {
  using List = std::vector<Activation>;
  const auto add = [](Dwfl_Frame* frame, void* argument) -> int {
    List& list = *static_cast<List*>(argument);
    Dwarf_Addr address = 0;
    bool is_at_instruction = false;
    if (!dwfl_frame_pc(frame, &address, &is_at_instruction) || address == 0) return DWARF_CB_ABORT;
    Activation activation{Address(address - (is_at_instruction ? 0 : 1)), {}, std::nullopt};
    for (unsigned number = 0; number < activation.registers.size(); ++number) {
      if (Dwarf_Word value = 0; dwfl_frame_reg(frame, number, &value) == 0)
        activation.registers[number] = value;
    }
    if (const auto stack = activation.registers[arch::kDwarfStackPointer]; stack && !list.empty())
      list.back().callers_stack = Address(*stack);
    list.push_back(activation);
    return list.size() < kMaxDepth ? DWARF_CB_OK : DWARF_CB_ABORT;
  };
  List activations;
  start_ = registers;
  if (ModuleAt(start_.ip()) != nullptr)
    dwfl_getthread_frames(session_.get(), kAnyThread, add, &activations);
  if (activations.size() > 1) return activations;
  // In the vDSO's stubs, in `clone`, or after a call through a bad pointer, there is no unwind
  // information, but also no frame.
  activations = {{registers.ip(), {}, std::nullopt}};
  arch::LeaveFramelessFunction(start_, process_->memory().Load<uint64_t>(start_.sp()));
  if (ModuleAt(start_.ip()) != nullptr)
    dwfl_getthread_frames(session_.get(), kAnyThread, add, &activations);
  return activations;
}

// libdw's own search misses a lambda, whose entry lies within a function that does not cover it.
void DebugInfo::Index(Dwarf_Die parent, int depth, Unit& unit) {
  for (Dwarf_Die& child : ChildrenOf(parent)) {
    const int tag = dwarf_tag(&child);
    if (tag == DW_TAG_subprogram &&
        (dwarf_hasattr(&child, DW_AT_low_pc) != 0 || dwarf_hasattr(&child, DW_AT_ranges) != 0))
      unit.functions.push_back(child);
    if (tag == DW_TAG_variable && dwarf_hasattr(&child, DW_AT_location) != 0)
      unit.statics.push_back(child);
    if (depth < kMaxDepth && tag != DW_TAG_inlined_subroutine) Index(child, depth + 1, unit);
  }
}

// The unit itself, or for a skeleton the one in its .dwo file. To get that, libdw opens the path
// that the skeleton names, so it is asked only for a path of ours.
std::optional<Dwarf_Die> DebugInfo::EntriesOf(Dwarf_Die& unit) {
  uint8_t type = 0;
  dwarf_cu_info(unit.cu, nullptr, &type, nullptr, nullptr, nullptr, nullptr, nullptr);
  if (type != DW_UT_skeleton) return unit;
  Dwarf_Attribute name;
  if (dwarf_attr(&unit, DW_AT_dwo_name, &name) == nullptr &&
      dwarf_attr(&unit, DW_AT_GNU_dwo_name, &name) == nullptr) {
    return std::nullopt;
  }
  const char* path = dwarf_formstring(&name);
  if (path == nullptr || !files_.Provide(path)) return std::nullopt;
  Dwarf_Die split{};
  dwarf_cu_info(unit.cu, nullptr, nullptr, nullptr, &split, nullptr, nullptr, nullptr);
  return split.addr != nullptr ? std::optional(split) : std::nullopt;
}

Scopes DebugInfo::ScopesAt(Address code) {
  Scopes scopes;
  Dwfl_Module* module = ModuleAt(code);
  Dwarf* dwarf = module != nullptr ? dwfl_module_getdwarf(module, &scopes.bias) : nullptr;
  if (dwarf != nullptr && LinksToUnknownFile(module, dwarf)) return scopes;
  const auto covers = [&](Dwarf_Die entry) {
    return dwarf_haspc(&entry, code.value() - scopes.bias) == 1;
  };
  // Clang writes no index of the units' addresses.
  Dwarf_Die root;
  for (Dwarf_CU* unit = nullptr;
       dwarf != nullptr && scopes.nested.empty() &&
       dwarf_get_units(dwarf, unit, &unit, nullptr, nullptr, &root, nullptr) == 0;) {
    if (!covers(root)) continue;
    const std::optional<Dwarf_Die> entries = EntriesOf(root);
    if (!entries) {
      scopes.unit = root;
      continue;
    }
    const auto [indexed, is_new] = units_.try_emplace(root.addr);
    if (is_new) Index(*entries, 0, indexed->second);
    scopes.statics = &indexed->second.statics;
    for (std::vector<Dwarf_Die> choices = indexed->second.functions;
         scopes.nested.size() < kMaxDepth;) {
      const auto inner = std::ranges::find_if(choices, covers);
      if (inner == choices.end()) break;
      choices = ChildrenOf(scopes.nested.emplace_back(*inner));
    }
    if (!scopes.nested.empty()) scopes.unit = root;
  }
  return scopes;
}

std::optional<DebugInfo::Symbol> DebugInfo::SymbolAt(Address address) {
  Dwfl_Module* module = ModuleAt(address);
  GElf_Off offset = 0;
  GElf_Sym symbol{};
  const char* name = module != nullptr ? dwfl_module_addrinfo(module, address.value(), &offset,
                                                              &symbol, nullptr, nullptr, nullptr)
                                       : nullptr;
  if (name == nullptr || offset >= symbol.st_size) return std::nullopt;
  return Symbol{ShortName(name), address - offset};
}

std::optional<Address> DebugInfo::FindFunction(
    const std::function<bool(std::string_view)>& matches) {
  for (const ModuleState& state : modules_) {
    for (int index = dwfl_module_getsymtab(state.module) - 1; index > 0; --index) {
      GElf_Sym symbol{};
      GElf_Addr address = 0;
      const char* name = dwfl_module_getsym_info(state.module, index, &symbol, &address, nullptr,
                                                 nullptr, nullptr);
      if (name != nullptr && GELF_ST_TYPE(symbol.st_info) == STT_FUNC &&
          symbol.st_shndx != SHN_UNDEF && matches(name))
        return Address(address);
    }
  }
  return std::nullopt;
}

const std::vector<Frame>& DebugInfo::FramesAt(Address code) {
  const auto [known, is_new] = frames_.try_emplace(code);
  if (is_new) known->second = ReadFrames(code);
  return known->second;
}

std::vector<Frame> DebugInfo::ReadFrames(Address code) {
  Frame frame{code, "", "", 0, ""};
  if (Dwfl_Module* module = ModuleAt(code))
    frame.module =
        dwfl_module_info(module, nullptr, nullptr, nullptr, nullptr, nullptr, nullptr, nullptr);
  Scopes scopes = ScopesAt(code);
  if (Dwarf_Line* line =
          scopes.unit ? dwarf_getsrc_die(&*scopes.unit, code.value() - scopes.bias) : nullptr) {
    int number = 0;
    dwarf_lineno(line, &number);
    frame.line = number;
    frame.file = FileName(*scopes.unit, dwarf_linesrc(line, nullptr, nullptr));
    frame.folder = FolderOf(*scopes.unit);
    frame.may_be_inlined = scopes.nested.empty();
  }
  std::vector<Frame> frames;
  for (auto scope = scopes.nested.rbegin(); scope != scopes.nested.rend(); ++scope) {
    if (dwarf_tag(&*scope) != DW_TAG_inlined_subroutine) continue;
    frame.function = FunctionName(*scope);
    frame.function_line = NumberOf(*scope, DW_AT_decl_line).value_or(0);
    frames.push_back(frame);
    Dwarf_Files* files = nullptr;
    dwarf_getsrcfiles(&*scopes.unit, &files, nullptr);
    frame.file = FileName(
        *scopes.unit,
        dwarf_filesrc(files, NumberOf(*scope, DW_AT_call_file).value_or(0), nullptr, nullptr));
    frame.line = NumberOf(*scope, DW_AT_call_line).value_or(0);
  }
  const std::optional<Symbol> symbol = SymbolAt(code);
  frame.function = symbol                  ? symbol->name
                   : scopes.nested.empty() ? ""
                                           : FunctionName(scopes.nested.front());
  frame.function_line =
      scopes.nested.empty() ? 0 : NumberOf(scopes.nested.front(), DW_AT_decl_line).value_or(0);
  frames.push_back(frame);
  return frames;
}

std::map<uint64_t, std::set<int>> DebugInfo::ColumnsOfLines(const Frame& frame) {
  std::map<uint64_t, std::set<int>> columns;
  Scopes scopes = ScopesAt(frame.address);
  Dwarf_Lines* rows = nullptr;
  size_t count = 0;
  if (!scopes.unit || dwarf_getsrclines(&*scopes.unit, &rows, &count) != 0) return columns;
  std::map<const char*, bool> is_that_file;
  for (size_t index = 0; index < count; ++index) {
    Dwarf_Line* row = dwarf_onesrcline(rows, index);
    const auto [file, is_new] = is_that_file.try_emplace(dwarf_linesrc(row, nullptr, nullptr));
    if (is_new) file->second = FileName(*scopes.unit, file->first) == frame.file;
    int line = 0;
    int column = 0;
    if (file->second && dwarf_lineno(row, &line) == 0 && dwarf_linecol(row, &column) == 0)
      columns[line].insert(column);
  }
  return columns;
}

}  // namespace flakerec::explain
