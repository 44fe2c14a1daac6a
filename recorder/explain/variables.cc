#include "recorder/explain/variables.h"

#include <dwarf.h>

#include <algorithm>
#include <deque>
#include <set>
#include <string_view>

#include "recorder/explain/locations.h"

namespace flakerec::explain {
namespace {

constexpr int kMaxNesting = 16;  // A capture's types may contain themselves.

uint64_t SizeOf(Dwarf_Die type) {
  Dwarf_Word size = 0;
  return dwarf_aggregate_size(&type, &size) == 0 ? size : 0;
}

// The standard library's own names say nothing to the user.
bool IsUsersName(const char* name) {
  return name != nullptr && !std::string_view(name).starts_with("__") &&
         !std::string_view(name).starts_with("gtest_") &&
         !std::string_view(name).starts_with("_M_") &&
         std::string_view(name).find('.') == std::string_view::npos;
}

// ".member[2]", for what lies at `offset` in an object of `type`.
std::string PathWithin(Dwarf_Die type, uint64_t offset, int depth = 0) {
  const auto descend = [&](Dwarf_Die inner, uint64_t rest) {
    return depth < kMaxNesting ? PathWithin(inner, rest, depth + 1) : "";
  };
  if (dwarf_tag(&type) == DW_TAG_array_type) {
    const std::optional<Dwarf_Die> element = TypeOf(type);
    const uint64_t size = element ? SizeOf(*element) : 0;
    if (size == 0 || ChildrenOf(type).size() != 1) return "";
    return "[" + std::to_string(offset / size) + "]" + descend(*element, offset % size);
  }
  for (Dwarf_Die& member : ChildrenOf(type)) {
    const std::optional<uint64_t> start = NumberOf(member, DW_AT_data_member_location);
    const std::optional<Dwarf_Die> inner = TypeOf(member);
    if (!start || !inner || offset - *start >= SizeOf(*inner)) continue;
    const char* name = dwarf_diename(&member);
    const std::string rest = descend(*inner, offset - *start);
    if (name == nullptr && rest.empty()) continue;  // It may be an empty base.
    return IsUsersName(name) ? "." + std::string(name) + rest : rest;
  }
  return "";
}

// Something that a name leads to.
struct Object {
  Address address;
  Dwarf_Die type;
  std::string name;
  bool is_pointee = false;  // Of what `name` names.
  bool is_array = false;
  uint64_t count = 1;  // Of elements, for a container's.

  std::string NameOf(uint64_t index, const std::string& path) const {
    if (is_array) return name + "[" + std::to_string(index) + "]" + path;
    if (!is_pointee) return name + path;
    return path.starts_with('.') ? name + "->" + path.substr(1) : "*" + name + path;
  }
};

// Breadth first, so that the shortest name is found.
class Search {
 public:
  Search(DebugInfo& info, Address address)
      : info_(info), memory_(info.process().memory()), address_(address) {}

  void AddVariables(const Activation& activation) {
    Scopes scopes = info_.ScopesAt(activation.code);
    const std::vector<Frame>& frames = info_.FramesAt(activation.code);
    size_t frame = frames.size();
    for (Dwarf_Die& scope : scopes.nested) {
      if (frame > 0 && dwarf_tag(&scope) != DW_TAG_lexical_block) --frame;
      for (Dwarf_Die& variable : ChildrenOf(scope)) {
        if (frames[frame].is_users() && NumberOf(variable, DW_AT_decl_line) <= frames[frame].line)
          AddVariable(variable, scopes, activation);
      }
    }
    if (scopes.statics == nullptr || !units_.insert(scopes.statics).second) return;
    scopes.nested.clear();
    for (Dwarf_Die variable : *scopes.statics) AddVariable(variable, scopes, {});
  }

  std::optional<std::string> Run() {
    constexpr size_t kMostObjects = 5000;  // Each takes a read of memory.
    objects_.insert(objects_.end(), pointees_.begin(), pointees_.end());
    for (size_t looks = 0; !objects_.empty(); objects_.pop_front(), ++looks) {
      const Object& object = objects_.front();
      const uint64_t size = SizeOf(object.type);
      const uint64_t offset = address_ - object.address;
      if (offset < size * object.count) {
        const std::string name =
            object.NameOf(offset / size, PathWithin(object.type, offset % size));
        if (name.substr(name.find_first_not_of('*')) != "this") return name;
      }
      constexpr uint64_t kMostElements = 16;
      for (uint64_t nth = 0;
           nth < std::min(object.count, kMostElements) && looks + objects_.size() < kMostObjects;
           ++nth)
        AddPointees(object, nth, object.type, object.address + nth * size, "", 0);
    }
    return std::nullopt;
  }

 private:
  static bool Points(Dwarf_Die& type) {
    const int tag = dwarf_tag(&type);
    return tag == DW_TAG_pointer_type || tag == DW_TAG_reference_type ||
           tag == DW_TAG_rvalue_reference_type;
  }

  std::optional<Object> Follow(Dwarf_Die pointer, uint64_t value, const std::string& name,
                               uint64_t end = 0) {
    const std::optional<Dwarf_Die> type = TypeOf(pointer);
    const uint64_t size = type ? SizeOf(*type) : 0;
    if (size == 0 || value < kPageSize || !seen_.insert({value, type->addr}).second)
      return std::nullopt;
    // More would be the garbage of a variable that is not set yet.
    constexpr uint64_t kLargestArray = 1 << 28;
    const bool is_array = end > value && end - value < kLargestArray && (end - value) % size == 0;
    return Object{Address(value), *type,
                  name,           dwarf_tag(&pointer) == DW_TAG_pointer_type,
                  is_array,       is_array ? (end - value) / size : 1};
  }

  void AddVariable(Dwarf_Die& variable, Scopes& scopes, const Activation& activation) {
    const char* name = dwarf_diename(&variable);
    std::optional<Dwarf_Die> type = TypeOf(variable);
    const auto location =
        IsUsersName(name) && type ? Locate(variable, scopes, activation, memory_) : std::nullopt;
    if (!location) return;
    if (location->is_address) {
      objects_.push_back({Address(location->value), *type, name});
    } else if (auto pointee = Points(*type) ? Follow(*type, location->value, name) : std::nullopt) {
      pointees_.push_back(*pointee);
    }
  }

  void AddPointees(const Object& owner, uint64_t nth, Dwarf_Die type, Address at,
                   const std::string& path, int depth, std::string_view member_name = "") {
    if (Points(type)) {
      // In libstdc++ and libc++, the end of a vector or of a string follows its start.
      const auto [value, next] = memory_.Load<std::array<uint64_t, 2>>(at);
      const uint64_t end = member_name == "_M_start" || member_name == "__begin_" ? next
                           : member_name == "_M_p"                                ? value + next + 1
                                                                                  : 0;
      if (auto pointee = Follow(type, value, owner.NameOf(nth, path), end))
        objects_.push_back(*pointee);
      return;
    }
    if (depth == kMaxNesting || dwarf_tag(&type) == DW_TAG_array_type) return;
    for (Dwarf_Die& member : ChildrenOf(type)) {
      const std::optional<uint64_t> start = NumberOf(member, DW_AT_data_member_location);
      const std::optional<Dwarf_Die> inner = start && --looks_ > 0 ? TypeOf(member) : std::nullopt;
      const char* name = dwarf_diename(&member);
      if (inner)
        AddPointees(owner, nth, *inner, at + *start, IsUsersName(name) ? path + "." + name : path,
                    depth + 1, name != nullptr ? name : "");
    }
  }

  DebugInfo& info_;
  const Memory& memory_;
  Address address_;
  std::deque<Object> objects_;
  std::vector<Object> pointees_;  // Of variables that are in registers.
  std::set<std::pair<uint64_t, const void*>> seen_;
  std::set<const void*> units_;
  int looks_ = 50'000;  // Left, at members.
};

}  // namespace

std::optional<std::string> NameData(DebugInfo& info, Address address,
                                    std::span<const Activation> activations) {
  Search search(info, address);
  for (const Activation& activation : activations) search.AddVariables(activation);
  std::optional<std::string> name = search.Run();
  const auto symbol = info.SymbolAt(address);
  if (!symbol) return name;
  // The symbol has the namespace, and a local pointer to it is not its name.
  const std::string last = symbol->name.substr(symbol->name.rfind(':') + 1);
  return symbol->name + (name && name->starts_with(last) ? name->substr(last.size()) : "");
}

}  // namespace flakerec::explain
