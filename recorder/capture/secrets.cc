#include "recorder/capture/secrets.h"

#include <unistd.h>

#include <algorithm>
#include <cctype>
#include <cstring>
#include <set>
#include <string_view>

#include "recorder/capture/exec_test_command.h"

namespace flakerec {
namespace {

bool HasSecretName(std::string_view name) {
  // Each word then has an underscore on both sides.
  std::string words = "_";
  for (const unsigned char c : name) words += isalnum(c) != 0 ? static_cast<char>(toupper(c)) : '_';
  words += '_';
  const auto has = [&](const char* part) { return words.find(part) != std::string::npos; };
  return std::ranges::any_of(
             std::initializer_list<const char*>{
                 "TOKEN_", "SECRET", "PASSWORD", "PASSWD", "PASSPHRASE", "CREDENTIAL", "APIKEY",
                 "PRIVATEKEY", "_KEY_", "_PASS_", "_PAT_", "_JWT_", "_COOKIE_", "_AUTHORIZATION_"},
             has) ||
         words.ends_with("_AUTH_") || (words.ends_with("_PWD_") && words != "_PWD_");
}

// A private key, or a URL with a password.
bool HasSecretValue(std::string_view value) {
  if (value.find("PRIVATE KEY-----") != std::string_view::npos) return true;
  const size_t scheme = value.find("://");
  if (scheme == std::string_view::npos) return false;
  std::string_view authority = value.substr(scheme + 3);
  authority = authority.substr(0, authority.find('/'));
  const size_t at = authority.rfind('@');
  return at != std::string_view::npos && authority.find(':') < at;
}

struct Variable {
  explicit Variable(std::string_view entry)
      : name(entry.substr(0, entry.find('='))),
        value(entry.substr(std::min(name.size() + 1, entry.size()))) {}

  bool LooksSecret() const {
    // Our own option has a suspect name, and a flakerec that the test starts must still see it.
    if (value.empty() || name == "FLAKEREC_DROP_SECRETS") return false;
    return HasSecretName(name) || HasSecretValue(value);
  }

  std::string name;
  std::string_view value;
};

std::vector<Variable> ReadEnvironment() {
  std::vector<Variable> variables;
  for (char** entry = environ; *entry != nullptr; ++entry) variables.emplace_back(*entry);
  return variables;
}

std::string ListInBrackets(const std::set<std::string>& names) {
  std::string list;
  for (const std::string& name : names) list += (list.empty() ? "" : ", ") + name;
  return "(" + list + ")";
}

}  // namespace

std::optional<std::string> WarnOfSecrets(const std::vector<std::string>& dropped) {
  std::set<std::string> names;
  for (const Variable& variable : ReadEnvironment()) {
    if (variable.LooksSecret() && !MatchesAnyGlob(dropped, variable.name))
      names.insert(variable.name);
  }
  if (names.empty()) return std::nullopt;
  return "the trace holds the values of variables that look secret " + ListInBrackets(names) +
         "; --drop-secrets or --drop-env keeps them out";
}

void DropSecrets() {
  char** kept = environ;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    if (Variable(*entry).LooksSecret()) {
      // /proc/PID/environ shows these bytes, whether or not `environ` points to them.
      explicit_bzero(*entry, strlen(*entry));
    } else {
      *kept++ = *entry;
    }
  }
  *kept = nullptr;
}

std::optional<std::string> WarnOfCopiedSecrets(const RunOptions& options) {
  // A shorter value, such as "true" or "postgres", turns up elsewhere by chance.
  constexpr size_t kShortestDistinctValue = 12;
  const std::vector<Variable> variables = ReadEnvironment();
  std::set<std::string> holders;
  for (const Variable& secret : variables) {
    if (secret.value.size() < kShortestDistinctValue || !secret.LooksSecret()) continue;
    const auto has_copy = [&](std::string_view text) {
      return text.find(secret.value) != std::string_view::npos;
    };
    if (std::ranges::any_of(options.command, has_copy)) holders.insert("the command");
    for (const Variable& other : variables) {
      if (has_copy(other.value) && !other.LooksSecret() &&
          !MatchesAnyGlob(options.drop_env, other.name)) {
        holders.insert(other.name);
      }
    }
  }
  if (holders.empty()) return std::nullopt;
  return "the trace holds copies of values that --drop-secrets has dropped " +
         ListInBrackets(holders) + "; --drop-env keeps a variable out";
}

}  // namespace flakerec
