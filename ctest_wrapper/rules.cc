#include "ctest_wrapper/rules.h"

#include <strings.h>

#include <algorithm>
#include <array>
#include <cstdlib>

#include "ctest_wrapper/expression.h"

namespace flakerec::ctest {
namespace {

// CTest reads lines, which end at a newline or a NUL, and joins them again without carriage
// returns.
std::string AsCTestSeesIt(const std::string& output) {
  std::string text;
  text.reserve(output.size() + 1);
  for (const char c : output) {
    const bool ends_line = c == '\n' || c == '\0';
    while (ends_line && text.ends_with('\r')) text.pop_back();
    text += ends_line ? '\n' : c;
  }
  return text.empty() || text.ends_with('\n') ? text : text + '\n';
}

bool AnyIsFound(const std::vector<std::string>& expressions, const std::string& text) {
  return std::ranges::any_of(
      expressions, [&](const std::string& expression) { return IsFound(expression, text); });
}

bool IsOn(const std::string& value) {
  return std::ranges::any_of(
      std::initializer_list<const char*>{"1", "ON", "Y", "YES", "TRUE"},
      [&](const char* spelling) { return strcasecmp(value.c_str(), spelling) == 0; });
}

}  // namespace

void Rules::Set(const std::string& property, const std::string& value) {
  if (property == "WILL_FAIL") will_fail = IsOn(value);
  if (property == "SKIP_RETURN_CODE") skip_return_code = strtol(value.c_str(), nullptr, 10);
  if (property == "PASS_REGULAR_EXPRESSION") pass_expressions.push_back(value);
  if (property == "FAIL_REGULAR_EXPRESSION") fail_expressions.push_back(value);
  if (property == "SKIP_REGULAR_EXPRESSION") skip_expressions.push_back(value);
}

VerdictPolicy::Decision Rules::Judge(int exit_code,
                                     const std::function<std::string()>& output) const {
  if (exit_code == skip_return_code) return {};
  std::optional<std::string> text;
  const auto any_is_found = [&](const std::vector<std::string>& expressions) {
    if (expressions.empty()) return false;
    if (!text) text = AsCTestSeesIt(output());
    return AnyIsFound(expressions, *text);
  };

  VerdictPolicy::Decision decision{pass_expressions.empty() && exit_code != 0, ""};
  if (any_is_found(fail_expressions)) {
    decision = {true, "its output matches FAIL_REGULAR_EXPRESSION"};
  } else if (!pass_expressions.empty() && !any_is_found(pass_expressions)) {
    decision = {true, "its output does not match PASS_REGULAR_EXPRESSION"};
  }
  if (will_fail) decision = {!decision.failed, "it succeeded, and WILL_FAIL is set"};
  if (!decision.failed || any_is_found(skip_expressions)) return {};
  if (!decision.reason.empty()) decision.reason.insert(0, "CTest fails the test: ");
  return decision;
}

bool Rules::SeesNoDifference(const std::string& output, const std::string& other_output) const {
  const std::string text = AsCTestSeesIt(output);
  const std::string other_text = AsCTestSeesIt(other_output);
  return std::ranges::all_of(std::array{&pass_expressions, &fail_expressions, &skip_expressions},
                             [&](const auto* expressions) {
                               return AnyIsFound(*expressions, text) ==
                                      AnyIsFound(*expressions, other_text);
                             });
}

}  // namespace flakerec::ctest
