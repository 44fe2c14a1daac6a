#include "recorder/cause/control_flow.h"

#include <span>
#include <unordered_set>

#include "recorder/x86/patch_stubs.h"

namespace flakerec::cause {
namespace {

Address OtherWay(const arch::Operation& branch, Address went_to) {
  return went_to == branch.target ? branch.next : branch.target;
}

}  // namespace

const ControlFlow::Node& ControlFlow::NodeAt(Address address) {
  using Flow = arch::Instruction::Flow;
  const auto [found, is_new] = nodes_.try_emplace(address.value());
  Node& node = found->second;
  if (!is_new) return node;
  const Bytes code = facts_.Read({address, arch::kMaxInstructionSize});
  const auto instruction = arch::Decode(code, address);
  node.leaves = !instruction || instruction->flow == Flow::kReturn ||
                instruction->flow == Flow::kFaults ||
                (instruction->flow == Flow::kJump && !instruction->target);
  if (node.leaves) return node;
  node.calls = instruction->flow == Flow::kCall || instruction->flow == Flow::kSyscall;
  node.is_spin_hint = arch::IsSpinHint(code);
  if (instruction->falls_through()) node.successors.push_back(instruction->end());
  if (instruction->target && !node.calls) node.successors.push_back(*instruction->target);
  for (const arch::Operation& operation : arch::EffectsOf(*instruction, code).operations) {
    node.changes_memory |= operation.stores && (operation.loads || !operation.is_in_frame);
    node.reads |= operation.reads | operation.addresses;
    node.writes |= operation.writes;
  }
  return node;
}

bool ControlFlow::Decides(const arch::Operation& branch, Address went_to, Address target) {
  constexpr size_t kMostInstructions = 4000;  // A way that is longer has most likely left.
  const Address start = OtherWay(branch, went_to);
  const auto [known, is_new] = decisions_.try_emplace({start, target}, true);
  if (!is_new) return known->second;
  std::unordered_set<uint64_t> seen = {target.value()};
  for (std::vector<Address> pending = {start}; !pending.empty();) {
    const Address at = pending.back();
    pending.pop_back();
    if (!seen.insert(at.value()).second) continue;
    const Node& node = NodeAt(at);
    if (node.leaves || seen.size() > kMostInstructions) return true;
    pending.insert(pending.end(), node.successors.begin(), node.successors.end());
  }
  return known->second = false;
}

bool ControlFlow::FindsIdleLoop(Address at, Address exit, std::vector<Address>& path, int& budget) {
  constexpr size_t kLongestPath = 60;
  if (const auto start = std::ranges::find(path, at); start != path.end()) {
    arch::RegisterSet inputs = 0;
    arch::RegisterSet written = 0;
    arch::RegisterSet results = 0;
    for (const Address address : std::span(start, path.end())) {
      const Node& node = NodeAt(address);
      if (node.is_spin_hint) return true;
      inputs |= node.reads & ~written;
      written |= node.writes | (node.calls ? arch::kScratchRegisters : 0);
      // What is only loaded again is no count.
      results = (node.reads & node.writes) != 0 ? results | node.writes : results & ~node.writes;
      if (node.calls) results &= ~arch::kScratchRegisters;
    }
    return (inputs & results & ~arch::RegisterSet{arch::kFlagsBit}) == 0;
  }
  const Node& node = NodeAt(at);
  if (at == exit || path.size() == kLongestPath || --budget < 0 || node.changes_memory)
    return false;
  path.push_back(at);
  const bool is_found = std::ranges::any_of(
      node.successors, [&](Address next) { return FindsIdleLoop(next, exit, path, budget); });
  path.pop_back();
  return is_found;
}

bool ControlFlow::EndsWait(const arch::Operation& branch, Address went_to) {
  const auto [known, is_new] = waits_.try_emplace({branch.code, went_to});
  std::vector<Address> path;
  int budget = 400;
  if (is_new) known->second = FindsIdleLoop(OtherWay(branch, went_to), went_to, path, budget);
  return known->second;
}

}  // namespace flakerec::cause
