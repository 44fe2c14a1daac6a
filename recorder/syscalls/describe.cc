#include "recorder/syscalls/describe.h"

#include <algorithm>
#include <cstring>

#include "preload/call_record.h"
#include "recorder/syscalls/commands.h"
#include "recorder/syscalls/names.h"
#include "recorder/syscalls/table.h"

namespace flakerec {
namespace syscalls {
namespace {

const Row* FindRow(uint64_t number) {
  const auto* row =
      std::lower_bound(rows::kAll.begin(), rows::kAll.end(), number,
                       [](const Row& candidate, uint64_t key) { return candidate.number < key; });
  return row != rows::kAll.end() && row->number == number ? row : nullptr;
}

}  // namespace

const Behavior& Describe(uint64_t number, const Arguments& arguments) {
  static constexpr Behavior kUnknown(Trait::kCompared);
  const Row* row = FindRow(number);
  if (row == nullptr) return kUnknown;
  if (row->behavior.Has(Trait::kCompared)) {
    const uint32_t command = CommandOf(number, arguments);
    for (const CommandRow& candidate : rows::kCommands) {
      if (candidate.number == number && candidate.command == command) return candidate.behavior;
    }
  }
  return row->behavior;
}

std::vector<uint32_t> EssentialCalls() {
  std::vector<uint32_t> numbers;
  for (const Row& row : rows::kAll) {
    if (row.behavior.Has(Trait::kEssential)) numbers.push_back(row.number);
  }
  return numbers;
}

}  // namespace syscalls

std::string SyscallName(uint64_t number) {
  if (number == preload::kTimestampNumber) return "rdtsc";
  if (number == preload::kSpinNumber) return "spin";
  const syscalls::Row* row = syscalls::FindRow(number);
  return row != nullptr ? row->name : "syscall_" + std::to_string(number);
}

std::string SignalName(int signal) {
  if (const char* name = sigabbrev_np(signal)) return std::string("SIG") + name;
  if (signal == SIGRTMIN) return "SIGRTMIN";
  if (signal > SIGRTMIN && signal <= SIGRTMAX) {
    return "SIGRTMIN+" + std::to_string(signal - SIGRTMIN);
  }
  return "signal " + std::to_string(signal);
}

}  // namespace flakerec
