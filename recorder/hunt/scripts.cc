#include "recorder/hunt/scripts.h"

#include <algorithm>

namespace flakerec::hunt {
namespace {

bool IsForced(const Script::Turn& turn) { return turn.until || turn.ends_with_slice; }

}  // namespace

size_t CountForced(const Script& script) {
  return script.delays.size() + std::ranges::count_if(script.turns, IsForced);
}

std::vector<Script> SimplerScripts(const Script& script, size_t amount) {
  std::vector<size_t> forced;
  for (size_t index = 0; index < script.turns.size(); ++index) {
    if (IsForced(script.turns[index])) forced.push_back(index);
  }
  std::vector<Script> scripts;
  // The last first, as what follows the harm matters least.
  for (size_t end = forced.size(); end > 0; end -= std::min(end, amount)) {
    // The thread does not stop there, or does not start.
    Script runs_on = script;
    Script waits = script;
    for (size_t count = 1; count <= std::min(end, amount); ++count) {
      Script::Turn& turn = runs_on.turns[forced[end - count]];
      turn = {turn.group, turn.thread};
      waits.turns.erase(waits.turns.begin() + static_cast<ptrdiff_t>(forced[end - count]));
    }
    scripts.insert(scripts.end(), {runs_on, waits});
  }
  for (size_t first = 0; first < script.delays.size(); first += amount) {
    std::vector<Script::Delay>& delays = scripts.emplace_back(script).delays;
    const auto start = delays.begin() + static_cast<ptrdiff_t>(first);
    delays.erase(start, start + static_cast<ptrdiff_t>(std::min(amount, delays.size() - first)));
  }
  return scripts;
}

}  // namespace flakerec::hunt
