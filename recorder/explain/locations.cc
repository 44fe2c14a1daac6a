#include "recorder/explain/locations.h"

#include <dwarf.h>

#include <span>
#include <vector>

namespace flakerec::explain {
namespace {

// The operations that compilers use to find a variable, though not to compute one.
class Evaluator {
 public:
  Evaluator(Scopes& scopes, const Activation& activation, const Memory& memory)
      : scopes_(scopes), activation_(activation), memory_(memory) {}

  std::optional<Location> Run(Dwarf_Die& entry, unsigned name) {
    Dwarf_Attribute attribute;
    Dwarf_Op* operations = nullptr;
    size_t count = 0;
    if (dwarf_getlocation_addr(dwarf_attr(&entry, name, &attribute),
                               activation_.code.value() - scopes_.bias, &operations, &count,
                               1) != 1)
      return std::nullopt;
    std::vector<uint64_t> stack;
    for (const Dwarf_Op& operation : std::span(operations, count)) {
      const unsigned atom = operation.atom;
      if (atom >= DW_OP_reg0 && atom <= DW_OP_reg31) {
        const auto value = count == 1 ? RegisterValue(atom - DW_OP_reg0) : std::nullopt;
        return value ? std::optional(Location{*value, false}) : std::nullopt;
      }
      if (atom == DW_OP_stack_value && !stack.empty()) return Location{stack.back(), false};
      if (const auto value = Pushed(attribute, operation, name)) {
        stack.push_back(*value);
      } else if (!Apply(operation, stack)) {
        return std::nullopt;
      }
    }
    return stack.empty() ? std::nullopt : std::optional(Location{stack.back()});
  }

 private:
  std::optional<uint64_t> RegisterValue(unsigned number) const {
    return number < activation_.registers.size() ? activation_.registers[number] : std::nullopt;
  }

  std::optional<uint64_t> Pushed(Dwarf_Attribute& attribute, const Dwarf_Op& operation,
                                 unsigned name) {
    const unsigned atom = operation.atom;
    if (atom == DW_OP_addr) return operation.number + scopes_.bias;
    if (atom >= DW_OP_lit0 && atom <= DW_OP_lit31) return atom - DW_OP_lit0;
    if (atom >= DW_OP_const1u && atom <= DW_OP_consts) return operation.number;
    if (atom == DW_OP_call_frame_cfa && activation_.callers_stack)
      return activation_.callers_stack->value();
    if (atom >= DW_OP_breg0 && atom <= DW_OP_breg31) {
      if (const auto base = RegisterValue(atom - DW_OP_breg0)) return *base + operation.number;
    }
    if (atom == DW_OP_fbreg && name != DW_AT_frame_base && !scopes_.nested.empty()) {
      if (const auto base = Run(scopes_.nested.front(), DW_AT_frame_base))
        return base->value + operation.number;
    }
    // Split DWARF, and Clang's DWARF 5, give an index into a table of addresses.
    Dwarf_Attribute entry;
    Dwarf_Addr address = 0;
    if ((atom == DW_OP_addrx || atom == DW_OP_GNU_addr_index) &&
        dwarf_getlocation_attr(&attribute, &operation, &entry) == 0 &&
        dwarf_formaddr(&entry, &address) == 0) {
      return address + scopes_.bias;
    }
    return std::nullopt;
  }

  bool Apply(const Dwarf_Op& operation, std::vector<uint64_t>& stack) const {
    if (operation.atom == DW_OP_deref && !stack.empty()) {
      stack.back() = memory_.Load<uint64_t>(stack.back());
    } else if (operation.atom == DW_OP_plus_uconst && !stack.empty()) {
      stack.back() += operation.number;
    } else if ((operation.atom == DW_OP_plus || operation.atom == DW_OP_minus) &&
               stack.size() > 1) {
      stack.end()[-2] += operation.atom == DW_OP_plus ? stack.back() : -stack.back();
      stack.pop_back();
    } else {
      return false;
    }
    return true;
  }

  Scopes& scopes_;
  const Activation& activation_;
  const Memory& memory_;
};

}  // namespace

std::optional<Location> Locate(Dwarf_Die& variable, Scopes& scopes, const Activation& activation,
                               const Memory& memory) {
  return Evaluator(scopes, activation, memory).Run(variable, DW_AT_location);
}

}  // namespace flakerec::explain
