#include "recorder/cli/record_options.h"

#include <getopt.h>
#include <strings.h>

#include <algorithm>
#include <array>
#include <cctype>
#include <cstdlib>
#include <string_view>
#include <utility>

#include "recorder/capture/runner.h"
#include "recorder/os/numbers.h"

// Every passing test pays for this parsing, so it uses getopt_long and a constant table, where the
// other commands use CLI11.
namespace flakerec {
namespace {

// The parsers' errors lack the option's name, which the caller knows.
[[noreturn]] void Reject(const std::string& value, const char* expectation) {
  throw UsageError(std::string("takes ") + expectation + ", not '" + value + "'");
}

bool IsAnyOf(const std::string& value, std::initializer_list<const char*> spellings) {
  return std::any_of(spellings.begin(), spellings.end(), [&](const char* spelling) {
    return strcasecmp(value.c_str(), spelling) == 0;
  });
}

bool ParseFlag(const std::string& value) {
  if (IsAnyOf(value, {"1", "true", "yes", "on"})) return true;
  if (IsAnyOf(value, {"0", "false", "no", "off"})) return false;
  Reject(value, "1 or 0");
}

Keep ParseKeep(const std::string& value) {
  if (value == "failures") return Keep::kFailures;
  if (value == "always") return Keep::kAlways;
  Reject(value, "'failures' or 'always'");
}

Clock ParseClock(const std::string& value) {
  if (value == "state") return Clock::kState;
  if (value == "branches") return Clock::kBranches;
  if (value == "stepped-branches") return Clock::kSteppedBranches;
  Reject(value, "'state' or 'branches'");
}

uint64_t ParseSeed(const std::string& value) {
  const std::optional<uint64_t> seed = ParseNumber(value);
  if (!seed) Reject(value, "a whole number from 0 to 2^64 - 1");
  return *seed;
}

// The number at the start of `value`, or 0, and what follows it.
std::pair<double, std::string> SplitNumber(const std::string& value) {
  const size_t end = std::min(value.find_first_not_of("0123456789."), value.size());
  const std::string digits = value.substr(0, end);
  char* rest = nullptr;
  const double number = strtod(digits.c_str(), &rest);
  return {*rest == '\0' ? number : 0, value.substr(end)};
}

void AddGlobs(const std::string& value, std::vector<std::string>& globs) {
  for (size_t start = 0; start < value.size();) {
    const size_t end = std::min(value.find(',', start), value.size());
    if (end > start) globs.push_back(value.substr(start, end - start));
    start = end + 1;
  }
}

void ParseKinds(const std::string& value, RunOptions& options) {
  std::vector<std::string> names;
  AddGlobs(value, names);
  VariationKinds& kinds = options.vary.emplace();
  options.names_kinds = true;
  std::string choices;
  for (const VariationKind kind : AllVariationKinds()) choices += NameOf(kind) + std::string(", ");
  if (names.empty()) names.push_back(value);
  for (const std::string& name : names) {
    const bool is_excluded = name.starts_with("no-");
    const auto kind = VariationKindNamed(is_excluded ? name.substr(name.find('-') + 1) : name);
    if (!kind && name != "all") Reject(name, (choices + "all, or no-KIND").c_str());
    // With only kinds to leave out, it is all the others.
    if (!kind || (is_excluded && &name == names.data())) {
      kinds = AllVariationKinds();
      options.names_kinds = false;
    }
    if (kind && is_excluded) kinds.erase(*kind);
    if (kind && !is_excluded) kinds.insert(*kind);
  }
}

struct RecordOption {
  const char* name;
  const char* placeholder;  // Null for a flag.
  const char* help;
  void (*apply)(RunOptions& options, const std::string& value);
};

using OptionValue = const std::string&;

// The first has the short form -o.
constexpr std::array<RecordOption, 20> kOptions = {{
    {"out", "FOLDER", "Where captures go [Bazel's outputs, else flakerec-out]",
     [](RunOptions& options, OptionValue value) { options.out = value; }},
    {"keep", "failures|always", "Which runs leave a capture [failures]",
     [](RunOptions& options, OptionValue value) { options.keep = ParseKeep(value); }},
    {"name", "NAME", "The test's name [the runner's, else the program's]",
     [](RunOptions& options, OptionValue value) { options.name = value; }},
    {"timeout", "SECONDS", "Stop the test, keep the capture, exit 124",
     [](RunOptions& options, OptionValue value) {
       options.timeout_nanoseconds = ParseSeconds(value);
     }},
    {"max-overhead", "SECONDS|none", "Past it, recording stops [a tenth of the time limit]",
     [](RunOptions& options, OptionValue value) {
       options.max_overhead_nanoseconds =
           value == "none" ? RunOptions::kNoOverheadLimit : ParseSeconds(value);
     }},
    {"max-delay", "SECONDS", "The longest that a thread is held [0.01; 1.1 under chaos]",
     [](RunOptions& options, OptionValue value) {
       options.max_delay_nanoseconds = value == "0" ? 0 : ParseSeconds(value);
     }},
    {"chaos", nullptr, "Schedule threads adversarially",
     [](RunOptions& options, OptionValue value) { options.chaos = ParseFlag(value); }},
    {"vary", "KIND,...", "What chaos varies, such as schedule,io or all or no-io",
     [](RunOptions& options, OptionValue value) {
       ParseKinds(value, options);
       options.chaos = true;
     }},
    {"seed", "N", "The scheduler's seed [random]",
     [](RunOptions& options, OptionValue value) { options.seed = ParseSeed(value); }},
    {"max-size", "SIZE", "Past it, recording stops and the test runs on [2G]",
     [](RunOptions& options, OptionValue value) { options.max_size = ParseSize(value); }},
    {"drop-env", "GLOB,...", "Remove these variables from the test's environment",
     [](RunOptions& options, OptionValue value) { AddGlobs(value, options.drop_env); }},
    {"drop-secrets", nullptr, "Remove the variables that look secret",
     [](RunOptions& options, OptionValue value) { options.drop_secrets = ParseFlag(value); }},
    {"skip", "GLOB,...", "Run tests with these names unrecorded",
     [](RunOptions& options, OptionValue value) { AddGlobs(value, options.skip); }},
    {"require", nullptr, "Exit 125 where recording is impossible",
     [](RunOptions& options, OptionValue value) { options.require = ParseFlag(value); }},
    {"clock", "state|branches", "What names the moment of a preemption [state]",
     [](RunOptions& options, OptionValue value) { options.clock = ParseClock(value); }},
    {"cache", "FOLDER|none", "Where patch sites are kept [~/.cache/flakerec/sites]",
     [](RunOptions& options, OptionValue value) { options.cache = value; }},
    {"no-syscall-buffer", nullptr, "Stop the test at every syscall",
     [](RunOptions& options, OptionValue value) { options.syscall_buffer = !ParseFlag(value); }},
    {"no-block-cloning", nullptr, "Copy files even where they could be cloned",
     [](RunOptions& options, OptionValue value) { options.block_cloning = !ParseFlag(value); }},
    {"check-memory", nullptr, "Store memory hashes for replay to check (slow)",
     [](RunOptions& options, OptionValue value) { options.check_memory = ParseFlag(value); }},
    {"debug-log", "FILE", "Append each stop and decision, for a bug report",
     [](RunOptions& options, OptionValue value) { options.debug_log = value; }},
}};

// What getopt_long returns: past any short option, and different for each long one.
constexpr int kVersionCode = 256;
constexpr int kFirstOptionCode = 257;

std::string VariableName(const RecordOption& option) {
  std::string name = "FLAKEREC_";
  for (const char c : std::string_view(option.name)) {
    name += c == '-' ? '_' : static_cast<char>(toupper(c));
  }
  return name;
}

void Apply(const RecordOption& option, const std::string& source, const std::string& value,
           RunOptions& options) {
  if (value.empty()) throw UsageError(source + " needs a value");
  try {
    option.apply(options, value);
  } catch (const UsageError& error) {
    throw UsageError(source + " " + error.what());
  }
}

// getopt_long takes any unique abbreviation. These were unique in an earlier release.
constexpr std::array<std::pair<const char*, std::string_view>, 9> kAbbreviations = {
    {{"m", "max-size"},
     {"ma", "max-size"},
     {"max", "max-size"},
     {"max-", "max-size"},
     {"d", "drop-env"},
     {"dr", "drop-env"},
     {"dro", "drop-env"},
     {"drop", "drop-env"},
     {"drop-", "drop-env"}}};

auto GetoptTable() {
  std::array<option, kOptions.size() + kAbbreviations.size() + 4> table{};
  for (size_t index = 0; index < kOptions.size(); ++index) {
    // A flag takes an optional "=0", to overrule its variable.
    const bool is_flag = kOptions[index].placeholder == nullptr;
    table[index] = {kOptions[index].name, is_flag ? optional_argument : required_argument, nullptr,
                    kFirstOptionCode + static_cast<int>(index)};
  }
  size_t size = kOptions.size();
  for (const auto& [abbreviation, name] : kAbbreviations) {
    table[size] = table[std::ranges::find(kOptions, name, &RecordOption::name) - kOptions.begin()];
    table[size++].name = abbreviation;
  }
  table[size++] = {"help", no_argument, nullptr, 'h'};
  table[size++] = {"v", no_argument, nullptr, kVersionCode};
  table[size] = {"version", no_argument, nullptr, kVersionCode};
  return table;
}

}  // namespace

int64_t ParseSeconds(const std::string& value) {
  constexpr double kMaxSeconds = 1e9;
  const auto [seconds, unit] = SplitNumber(value);
  if (seconds <= 0 || seconds > kMaxSeconds || !IsAnyOf(unit, {"", "s"})) {
    Reject(value, "a positive number of seconds");
  }
  return static_cast<int64_t>(seconds * 1e9);
}

uint64_t ParseSize(const std::string& value) {
  constexpr double kMaxBytes = 1e18;
  auto [bytes, unit] = SplitNumber(value);
  const size_t power = unit.empty() ? std::string_view::npos
                                    : std::string_view("KMGT").find(static_cast<char>(
                                          toupper(static_cast<unsigned char>(unit.front()))));
  if (power != std::string_view::npos) {
    bytes *= static_cast<double>(uint64_t{1024} << (10 * power));
    unit.erase(0, IsAnyOf(unit.substr(1), {"iB"}) ? 2 : 1);
  }
  if (bytes < 1 || bytes > kMaxBytes || !IsAnyOf(unit, {"", "B"})) {
    Reject(value, "a positive size such as 4096, 500M or 2G");
  }
  return static_cast<uint64_t>(bytes);
}

size_t RecordOptionLength(std::string_view word) {
  if (word == "-o") return 2;
  if (!word.starts_with("--")) return 0;
  const size_t equals = word.find('=');
  for (const RecordOption& option : kOptions) {
    if (word.substr(0, equals).substr(2) != option.name) continue;
    return option.placeholder != nullptr && equals == std::string_view::npos ? 2 : 1;
  }
  return 0;
}

RecordArguments ParseRecordArguments(std::vector<std::string> words) {
  std::vector<char*> pointers;
  pointers.reserve(words.size() + 1);
  for (std::string& word : words) pointers.push_back(word.data());
  pointers.push_back(nullptr);
  return ParseRecordArguments(std::span<char* const>(pointers).first(words.size()));
}

RecordArguments ParseRecordArguments(std::span<char* const> words) {
  RunOptions options;
  for (const RecordOption& option : kOptions) {
    const std::string name = VariableName(option);
    if (const auto value = EnvironmentValue(name.c_str())) Apply(option, name, *value, options);
  }

  const auto table = GetoptTable();
  const int count = static_cast<int>(words.size());
  optind = 0;  // Starts afresh.
  while (true) {
    const int word = std::max(optind, 1);
    // "+" stops at the command; ":" reports a missing value, and keeps getopt_long quiet.
    const int code = getopt_long(count, words.data(), "+:ho:", table.data(), nullptr);
    if (code == -1) break;
    if (code == 'h') return {RecordArguments::Request::kHelp, {}};
    if (code == kVersionCode) return {RecordArguments::Request::kVersion, {}};
    if (code == ':') throw UsageError(std::string(words[word]) + " needs a value");
    if (code == '?') throw UsageError(std::string("unknown option ") + words[word]);
    const RecordOption& option = kOptions[code == 'o' ? 0 : code - kFirstOptionCode];
    Apply(option, std::string("--") + option.name, optarg != nullptr ? optarg : "1", options);
  }
  if (optind >= count) throw UsageError("no command to record");
  options.command.assign(words.begin() + optind, words.end());
  return {RecordArguments::Request::kRun, std::move(options)};
}

std::string RecordOptionsHelp() {
  constexpr size_t kHelpColumn = 26;
  std::string help;
  for (const RecordOption& option : kOptions) {
    std::string line = std::string(&option == kOptions.data() ? "  -o, --" : "  --") + option.name;
    if (option.placeholder != nullptr) line.append(" ").append(option.placeholder);
    line.resize(std::max(kHelpColumn, line.size() + 2), ' ');
    help.append(line).append(option.help).append("\n");
  }
  return help;
}

}  // namespace flakerec
