#include "ctest_wrapper/expression.h"

#include <regex.h>

#include <bitset>
#include <cstdint>
#include <optional>

namespace flakerec::ctest {
namespace {

// Rewrites an expression for POSIX. CMake's dialect has no counted repeats, named classes or
// escape sequences: a backslash makes any character literal, and is itself literal in brackets.
class Translator {
 public:
  explicit Translator(std::string_view expression) : rest_(expression) {}

  std::optional<std::string> Translate() {
    Alternatives();
    if (!valid_ || !rest_.empty()) return std::nullopt;
    return posix_;
  }

 private:
  bool IsNext(std::string_view characters) const {
    return !rest_.empty() && characters.find(rest_.front()) != std::string_view::npos;
  }

  bool Take(char wanted) {
    if (!rest_.starts_with(wanted)) return false;
    rest_.remove_prefix(1);
    return true;
  }

  char TakeAny() {
    valid_ = valid_ && !rest_.empty();
    if (!valid_) return ' ';
    const char taken = rest_.front();
    rest_.remove_prefix(1);
    return taken;
  }

  // These three return whether the part always matches at least one character.
  bool Alternatives() {
    bool has_width = true;
    while (true) {
      bool branch_has_width = false;
      while (valid_ && !rest_.empty() && !IsNext("|)")) branch_has_width |= Piece();
      has_width &= branch_has_width;
      if (!valid_ || !Take('|')) return has_width;
      posix_ += '|';
    }
  }

  bool Piece() {
    const bool is_anchor = IsNext("^$");
    if (is_anchor) posix_ += '(';
    const bool has_width = Atom();
    if (is_anchor) posix_ += ')';
    if (!IsNext("*+?")) return has_width;
    const char repeat = TakeAny();
    posix_ += repeat;
    valid_ = valid_ && (has_width || repeat == '?') && !IsNext("*+?");
    return repeat == '+';
  }

  bool Atom() {
    valid_ = valid_ && !IsNext("*+?");
    const char first = TakeAny();
    if (first == '(') {
      posix_ += '(';
      const bool has_width = Alternatives();
      valid_ = valid_ && Take(')');
      posix_ += ')';
      return has_width;
    }
    if (first == '[') {
      Brackets();
    } else if (first == '^' || first == '$') {
      // glibc's own ^ and $ would also match beside a newline that the expression has consumed.
      posix_ += first == '^' ? "\\`" : "\\'";
      return false;
    } else if (first == '.') {
      posix_ += first;
    } else {
      Literal(first == '\\' ? TakeAny() : first);
    }
    return true;
  }

  void Literal(char c) {
    if (std::string_view("\\^$.[|()*+?{").find(c) != std::string_view::npos) posix_ += '\\';
    posix_ += c;
  }

  void Brackets() {
    const bool negated = Take('^');
    std::bitset<256> members;
    uint8_t previous = 0;
    for (bool is_first = true; valid_ && (is_first || !Take(']')); is_first = false) {
      uint8_t member = TakeAny();
      if (member == '-' && !is_first && !IsNext("]")) {
        member = TakeAny();
        valid_ = valid_ && previous <= member;
        for (unsigned between = previous; between < member; ++between) members.set(between);
      }
      members.set(previous = member);
    }
    posix_ += negated ? "[^" : "[";
    // A collating symbol is literal whatever its character and place.
    for (size_t member = 1; member < members.size(); ++member) {
      if (members[member]) posix_ += {'[', '.', static_cast<char>(member), '.', ']'};
    }
    posix_ += ']';
  }

  std::string_view rest_;
  std::string posix_;
  bool valid_ = true;
};

}  // namespace

bool IsFound(std::string_view expression, const std::string& text) {
  const std::optional<std::string> posix = Translator(expression).Translate();
  regex_t compiled{};
  if (!posix || regcomp(&compiled, posix->c_str(), REG_EXTENDED | REG_NOSUB) != 0) return false;
  const bool found = regexec(&compiled, text.c_str(), 0, nullptr, 0) == 0;
  regfree(&compiled);
  return found;
}

}  // namespace flakerec::ctest
