#include "recorder/explain/variables.h"

#include <dwarf.h>

#include <algorithm>
#include <string_view>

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
         !std::string_view(name).starts_with("_M_");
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

class Search {
 public:
  Search(DebugInfo& info, Address address) : info_(info), address_(address) {}

  std::optional<std::string> Global(const DebugInfo::Symbol& symbol,
                                    std::span<const Activation> activations) {
    for (const Activation& activation : activations) {
      const Scopes scopes = info_.ScopesAt(activation.code);
      for (Dwarf_Die variable :
           scopes.statics != nullptr ? *scopes.statics : std::vector<Dwarf_Die>()) {
        const std::optional<uint64_t> address = FixedAddress(variable);
        const std::optional<Dwarf_Die> type = TypeOf(variable);
        if (address && type && Address(*address + scopes.bias) == symbol.start)
          return symbol.name + PathWithin(*type, address_ - symbol.start);
      }
    }
    return symbol.name;
  }

  std::optional<std::string> Local(const Activation& activation, bool behind_pointer) {
    Scopes scopes = info_.ScopesAt(activation.code);
    const uint64_t code = activation.code.value() - scopes.bias;
    for (Dwarf_Die& scope : scopes.nested) {
      for (Dwarf_Die& variable : ChildrenOf(scope)) {
        const char* name = dwarf_diename(&variable);
        std::optional<Dwarf_Die> type = TypeOf(variable);
        const std::optional<Dwarf_Op> place = Location(variable, DW_AT_location, code);
        if (!IsUsersName(name) || !type || !place) continue;
        const std::optional<Address> home = Home(*place, activation, scopes.nested.front(), code);
        if (!behind_pointer && home && address_ - *home < SizeOf(*type))
          return name + PathWithin(*type, address_ - *home);
        const std::optional<uint64_t> value =
            home ? info_.process().memory().Load<uint64_t>(*home)
                 : RegisterValue(activation, place->atom, DW_OP_reg0);
        if (!behind_pointer || !value) continue;
        if (auto found = Pointee(name, *type, Address(*value))) return found;
      }
    }
    return std::nullopt;
  }

 private:
  // Only the simplest kind, of one operation.
  static std::optional<Dwarf_Op> Location(Dwarf_Die& entry, unsigned name, uint64_t code) {
    Dwarf_Attribute attribute;
    Dwarf_Op* operations = nullptr;
    size_t count = 0;
    if (dwarf_getlocation_addr(dwarf_attr(&entry, name, &attribute), code, &operations, &count,
                               1) != 1 ||
        count != 1)
      return std::nullopt;
    return *operations;
  }

  // Split DWARF, and Clang's DWARF 5, give it as an index into a table of addresses.
  static std::optional<uint64_t> FixedAddress(Dwarf_Die& variable) {
    const std::optional<Dwarf_Op> place = Location(variable, DW_AT_location, 0);
    if (place && place->atom == DW_OP_addr) return place->number;
    if (!place || (place->atom != DW_OP_addrx && place->atom != DW_OP_GNU_addr_index))
      return std::nullopt;
    Dwarf_Attribute location;
    Dwarf_Attribute entry;
    Dwarf_Addr address = 0;
    if (dwarf_getlocation_attr(dwarf_attr(&variable, DW_AT_location, &location), &*place, &entry) !=
            0 ||
        dwarf_formaddr(&entry, &address) != 0) {
      return std::nullopt;
    }
    return address;
  }

  static std::optional<uint64_t> RegisterValue(const Activation& activation, unsigned atom,
                                               unsigned first_atom) {
    return atom - first_atom < activation.registers.size() ? activation.registers[atom - first_atom]
                                                           : std::nullopt;
  }

  static std::optional<Address> Home(const Dwarf_Op& place, const Activation& activation,
                                     Dwarf_Die& function, uint64_t code) {
    std::optional<uint64_t> base = RegisterValue(activation, place.atom, DW_OP_breg0);
    if (const auto frame =
            place.atom == DW_OP_fbreg ? Location(function, DW_AT_frame_base, code) : std::nullopt) {
      base = RegisterValue(activation, frame->atom, DW_OP_reg0);
      if (frame->atom == DW_OP_call_frame_cfa && activation.callers_stack)
        base = activation.callers_stack->value();
    }
    return base ? std::optional(Address(*base + place.number)) : std::nullopt;
  }

  std::optional<std::string> Pointee(const std::string& name, Dwarf_Die type,
                                     Address target) const {
    const bool is_reference = dwarf_tag(&type) == DW_TAG_reference_type;
    const auto object =
        is_reference || dwarf_tag(&type) == DW_TAG_pointer_type ? TypeOf(type) : std::nullopt;
    if (!object || address_ - target >= SizeOf(*object)) return std::nullopt;
    const std::string path = PathWithin(*object, address_ - target);
    if (is_reference) return name + path;
    if (path.starts_with('.')) return name + "->" + path.substr(1);
    return name == "this" ? std::nullopt : std::optional("*" + name);
  }

  DebugInfo& info_;
  Address address_;
};

}  // namespace

std::optional<std::string> NameData(DebugInfo& info, Address address,
                                    std::span<const Activation> activations) {
  Search search(info, address);
  if (const auto symbol = info.SymbolAt(address)) return search.Global(*symbol, activations);
  for (const bool behind_pointer : {false, true}) {
    for (const Activation& activation : activations) {
      if (auto name = search.Local(activation, behind_pointer)) return name;
    }
  }
  return std::nullopt;
}

}  // namespace flakerec::explain
