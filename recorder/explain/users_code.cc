#include "recorder/explain/users_code.h"

#include <dwarf.h>

#include <algorithm>
#include <string_view>

#include "recorder/os/folders.h"

namespace flakerec::explain {
namespace {

std::string_view BaseName(std::string_view path) { return path.substr(path.rfind('/') + 1); }

// "Queue" of "Big/Queue" or "Queue/0", and "Drains" of "Drains/2".
std::string_view WithoutInstance(std::string_view name) {
  const std::string_view last = BaseName(name);
  const bool is_numbered = last.find_first_not_of("0123456789") == std::string_view::npos;
  return is_numbered ? BaseName(name.substr(0, name.rfind('/'))) : last;
}

// The second row of a function's lines is the first after its prologue.
Address SkipPrologue(DebugInfo& info, Address function) {
  constexpr uint64_t kMaxPrologueBytes = 128;
  Scopes scopes = info.ScopesAt(function);
  if (!scopes.unit) return function;
  const auto row_at = [&](Address code) {
    return dwarf_getsrc_die(&*scopes.unit, code.value() - scopes.bias);
  };
  for (Address code = function; code < function + kMaxPrologueBytes; code = code + 1) {
    if (row_at(code) == row_at(function)) continue;
    const auto symbol = info.SymbolAt(code);
    return symbol && symbol->start == function ? code : function;
  }
  return function;
}

}  // namespace

std::optional<Address> FindCallFrom(DebugInfo& info, const Registers& registers,
                                    const std::string& file) {
  const std::vector<Activation> activations = info.Unwind(registers);
  for (size_t index = 1; index < activations.size(); ++index) {
    const std::optional<Address> stack = activations[index - 1].callers_stack;
    for (const Frame& frame : info.FramesAt(activations[index].code)) {
      if (stack && BaseName(frame.file) == BaseName(file)) return stack;
    }
  }
  return std::nullopt;
}

size_t UsersFrameNumber(DebugInfo& info, const Registers& registers) {
  size_t number = 0;
  for (const Activation& activation : info.Unwind(registers)) {
    for (const Frame& frame : info.FramesAt(activation.code)) {
      if (frame.is_users()) return number;
      ++number;
    }
  }
  return 0;
}

std::optional<Address> FindTestBody(DebugInfo& info, const std::string& case_name) {
  const size_t dot = case_name.find('.');
  if (dot == std::string::npos) return std::nullopt;
  const std::string_view name = case_name;
  const std::string_view test = name.substr(dot + 1, name.find('/', dot) - dot - 1);
  const std::string type =
      std::string(WithoutInstance(name.substr(0, dot))) + "_" + std::string(test) + "_Test";
  const std::string mangled = std::to_string(type.size()) + type + "8TestBodyEv";
  const auto body = info.FindFunction([&](auto symbol) { return symbol.ends_with(mangled); });
  return body ? std::optional(SkipPrologue(info, *body)) : std::nullopt;
}

std::vector<std::string> UsersSourcePaths(DebugInfo& info, const Registers& registers) {
  std::vector<Address> places;
  for (const Activation& activation : info.Unwind(registers)) places.push_back(activation.code);
  if (const auto main = info.FindFunction([](auto symbol) { return symbol == "main"; }))
    places.push_back(*main);
  std::vector<std::string> paths;
  for (const Address code : places) {
    for (const Frame& frame : info.FramesAt(code)) {
      const bool is_whole = frame.folder == "." || frame.file.starts_with('/');
      const std::string path = is_whole ? frame.file : PathIn(frame.folder, frame.file);
      if (frame.is_users() && std::ranges::count(paths, path) == 0) paths.push_back(path);
    }
  }
  return paths;
}

}  // namespace flakerec::explain
