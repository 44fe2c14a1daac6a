#pragma once

#include <elfutils/libdwfl.h>

#include <array>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string_view>
#include <vector>

#include "recorder/debug/loaded_images.h"
#include "recorder/debug/symbol_files.h"
#include "recorder/explain/explanation.h"
#include "recorder/replay/process.h"
#include "recorder/x86/register_roles.h"

namespace flakerec::explain {

// A call that is under way.
struct Activation {
  Address code;  // Within the instruction that it is at.
  std::array<std::optional<uint64_t>, arch::kDwarfGeneralCount> registers;  // By DWARF's numbers.
  std::optional<Address> callers_stack;
};

// The entries that cover one instruction.
struct Scopes {
  // The unit that has their lines, which is only a skeleton if they are in a .dwo file.
  std::optional<Dwarf_Die> unit;
  uint64_t bias = 0;
  std::vector<Dwarf_Die> nested;  // The function first. Empty with no debug information.
  const std::vector<Dwarf_Die>* statics = nullptr;  // Of the whole unit.
};

// The symbols and DWARF of the files that a replayed process has mapped now.
class DebugInfo {
 public:
  // `files` outlives this.
  DebugInfo(ReplayProcess& process, debug::SymbolFiles& files);

  ReplayProcess& process() { return *process_; }
  // Goes on with another process, or a later moment, if that has the same files in the same places.
  bool MoveTo(ReplayProcess& process);

  // Innermost first.
  std::vector<Activation> Unwind(const Registers& registers);
  // Inlined functions first.
  const std::vector<Frame>& FramesAt(Address code);
  // For each line of the frame's file, where on it the expressions are that have code.
  std::map<uint64_t, std::set<int>> ColumnsOfLines(const Frame& frame);
  const std::vector<debug::LoadedImage>& images() const { return images_; }
  // For the name of a file without its folder.
  std::optional<Address> AddressIn(std::string_view module, uint64_t offset) const;
  Scopes ScopesAt(Address code);

  struct Symbol {
    std::string name;
    Address start;
  };
  std::optional<Symbol> SymbolAt(Address address);
  // The first whose mangled name matches.
  std::optional<Address> FindFunction(const std::function<bool(std::string_view)>& matches);

 private:
  struct Unit {
    std::vector<Dwarf_Die> functions;
    std::vector<Dwarf_Die> statics;
  };

  // What libdw keeps for us with each module.
  struct ModuleState {
    Dwfl_Module* module = nullptr;
    debug::SymbolFiles* files = nullptr;
    const char* found_link = nullptr;  // The last link to a debug file that we have followed.
  };

  static int FindDebugFile(Dwfl_Module* module, void** state, const char* name, Dwarf_Addr base,
                           const char* file, const char* link, GElf_Word checksum, char** found);
  static bool LinksToUnknownFile(Dwfl_Module* module, Dwarf* dwarf);
  void ReportModules();
  std::vector<Frame> ReadFrames(Address code);
  Dwfl_Module* ModuleAt(Address address);
  std::optional<Dwarf_Die> EntriesOf(Dwarf_Die& unit);
  static void Index(Dwarf_Die parent, int depth, Unit& unit);

  ReplayProcess* process_;
  std::vector<debug::LoadedImage> images_;
  std::map<Address, std::vector<Frame>> frames_;
  debug::SymbolFiles& files_;
  std::deque<ModuleState> modules_;
  std::unique_ptr<Dwfl, decltype(&dwfl_end)> session_;
  Registers start_;  // Of the unwinding under way.
  std::map<const void*, Unit> units_;
};

// Follows an abstract origin or a specification.
std::optional<uint64_t> NumberOf(Dwarf_Die& entry, unsigned attribute);
std::optional<Dwarf_Die> TypeOf(Dwarf_Die& entry);
std::vector<Dwarf_Die> ChildrenOf(Dwarf_Die& entry);

}  // namespace flakerec::explain
