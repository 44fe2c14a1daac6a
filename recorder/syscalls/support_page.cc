#include "recorder/syscalls/support_page.h"

#include <algorithm>
#include <cstring>

#include "recorder/syscalls/commands.h"

namespace flakerec::syscalls {
namespace {

constexpr const char* kIntroduction = R"(# Syscalls

`flakerec doctor --syscalls` writes this page from `recorder/syscalls/table.h`.

| Support | Meaning |
|---|---|
| modelled | The table says what the call writes |
| recorded by comparison | Memory is hashed before and after the call, which is slow. So is any call or command with no row |
| refused | The call fails as on a kernel without it, and the manifest's `warnings` names it |
| ends the recording | The thread is let go to make the call. Before Linux 5.11, the call is refused |

A buffered call needs no stop unless it may block, or changes a mapped file, code or a handler.

| Number | Call | Support | Buffered |
|---|---|---|---|
)";

template <class Predicate>
size_t CountCommands(uint16_t number, const Predicate& counts) {
  return std::ranges::count_if(rows::kCommands, [&](const CommandRow& row) {
    return row.number == number && counts(row.behavior);
  });
}

bool IsRefused(const Behavior& behavior) { return behavior.refused.error != 0; }
bool IsBuffered(const Behavior& behavior) { return behavior.buffered != Buffered::kNever; }
bool IsModelled(const Behavior& behavior) {
  return !IsRefused(behavior) && !behavior.Has(Trait::kCompared);
}

std::string Support(const Row& row) {
  if (row.behavior.refused.reaction == Refused::Reaction::kFails) return "ends the recording";
  if (IsRefused(row.behavior))
    return std::string("refused with ") + strerrorname_np(row.behavior.refused.error);
  if (IsModelled(row.behavior)) return "modelled";
  const size_t modelled = CountCommands(row.number, IsModelled);
  const size_t refused = CountCommands(row.number, IsRefused);
  if (modelled == 0) return "recorded by comparison";
  return "modelled for " + std::to_string(modelled) + " commands, " +
         (refused == 0 ? "" : "not recorded for " + std::to_string(refused) + ", ") +
         "else recorded by comparison";
}

}  // namespace

std::string SupportPage() {
  std::string page = kIntroduction;
  for (const Row& row : rows::kAll) {
    const char* buffered = IsBuffered(row.behavior)                    ? "yes "
                           : CountCommands(row.number, IsBuffered) > 0 ? "some commands "
                                                                       : "";
    page += "| " + std::to_string(row.number) + " | `" + row.name + "` | " + Support(row) + " | " +
            buffered + "|\n";
  }
  return page;
}

}  // namespace flakerec::syscalls
