#include "recorder/explain/names.h"

#include <cxxabi.h>

#include <cstdlib>
#include <memory>
#include <string_view>

namespace flakerec::explain {
namespace {

std::string Demangle(std::string_view symbol) {
  // A version follows an @, and a compiler's variant, such as `cold`, a dot.
  std::string plain(symbol.substr(0, symbol.find_first_of("@.")));
  if (!plain.starts_with("_Z")) return plain;
  const std::unique_ptr<char, decltype(&free)> text(
      abi::__cxa_demangle(plain.c_str(), nullptr, nullptr, nullptr), free);
  return text ? text.get() : plain;
}

size_t OperatorLength(std::string_view rest) {
  if (rest.starts_with("()") || rest.starts_with("[]")) return 2;
  if (rest.starts_with(' ')) return std::min(rest.find_first_of("(<"), rest.size());
  return std::min(rest.find_first_not_of("<>=!+-*/%&|^~,"), rest.size());
}

}  // namespace

std::string ShortName(const char* symbol) {
  constexpr std::string_view kAnonymous = "(anonymous namespace)::";
  constexpr std::string_view kOperator = "operator";
  const std::string whole = Demangle(symbol != nullptr ? symbol : "");
  std::string name;
  int depth = 0;
  for (std::string_view rest = whole; !rest.empty();) {
    size_t length = 1;
    if (rest.starts_with(kAnonymous)) {
      length = kAnonymous.size();
    } else if (rest.starts_with(kOperator)) {
      length = kOperator.size() + OperatorLength(rest.substr(kOperator.size()));
      if (depth == 0) name += rest.substr(0, length);
    } else if (std::string_view("<([").find(rest.front()) != std::string_view::npos) {
      ++depth;
    } else if (std::string_view(">)]").find(rest.front()) != std::string_view::npos) {
      --depth;
    } else if (depth == 0 && rest.starts_with(" const")) {
      length = std::string_view(" const").size();
    } else if (depth == 0 && rest.front() == ' ') {
      if (!rest.starts_with(" &") && !rest.starts_with(" <")) name.clear();
    } else if (depth == 0) {
      name += rest.front();
    }
    rest.remove_prefix(length);
  }
  return name.empty() ? whole : name;
}

}  // namespace flakerec::explain
