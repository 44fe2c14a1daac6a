#include "recorder/capture/secrets.h"

#include <unistd.h>

#include <algorithm>
#include <cctype>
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

}  // namespace

std::optional<std::string> WarnOfSecrets(const std::vector<std::string>& dropped) {
  std::set<std::string> names;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view text = *entry;
    const size_t equals = text.find('=');
    if (equals == std::string_view::npos || equals + 1 == text.size()) continue;
    const std::string name(text.substr(0, equals));
    if ((HasSecretName(name) || HasSecretValue(text.substr(equals + 1))) &&
        !MatchesAnyGlob(dropped, name)) {
      names.insert(name);
    }
  }
  if (names.empty()) return std::nullopt;
  std::string list;
  for (const std::string& name : names) list += (list.empty() ? "" : ", ") + name;
  return "the trace holds the values of variables that look secret (" + list +
         "); --drop-env keeps them out";
}

}  // namespace flakerec
