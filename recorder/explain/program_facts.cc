#include "recorder/explain/program_facts.h"

#include <algorithm>
#include <string_view>

#include "recorder/debug/traps.h"

namespace flakerec::explain {
namespace {

using Owner = cause::CodeFacts::Owner;

bool HasAny(std::string_view name, std::initializer_list<std::string_view> parts) {
  return std::ranges::any_of(parts,
                             [&](auto part) { return name.find(part) != std::string_view::npos; });
}

Owner OwnerOf(const Frame& frame) {
  if (HasAny(frame.module, {"libgomp.", "libomp.", "libtbb."})) return Owner::kRuntime;
  if (frame.may_be_users()) return Owner::kUser;
  if (frame.is_frameworks()) return Owner::kFramework;
  return frame.module.starts_with("libc.") ? Owner::kCLibrary : Owner::kLibrary;
}

}  // namespace

const cause::CodeFacts::Facts& ProgramFacts::Of(Address code) {
  const auto [known, is_new] = facts_.try_emplace(code.value());
  Facts& facts = known->second;
  if (!is_new) return facts;
  const std::vector<Frame>& frames = inspector_.info().FramesAt(code);
  facts.owner = OwnerOf(frames.front());
  facts.is_within_users = std::ranges::any_of(frames, &Frame::may_be_users);
  // Without debug information there is no telling, and a library's own data is seldom at fault. The
  // C++ library's code works on the user's.
  const Frame& inner = frames.front();
  facts.is_atomic = (facts.owner != Owner::kUser && HasAny(inner.function, {"atomic"})) ||
                    (facts.owner == Owner::kLibrary && inner.file.empty() &&
                     HasAny(inner.module, {".so."}) && !HasAny(inner.module, {"c++"}));
  facts.is_lock_or_count = std::ranges::any_of(frames, [](const Frame& frame) {
    return HasAny(frame.function, {"_Sp_counted_base::_M_", "__shared_count::__",
                                   "__shared_weak_count::__", "Mutex::", "SpinLock::", "mutex::"});
  });
  facts.waits = std::ranges::any_of(frames, [](const Frame& frame) {
    return !frame.is_users() &&
           HasAny(frame.function,
                  {"::wait", "::Wait", "::Await", "_wait", "_M_load_and_test", "_M_load_when",
                   "__atomic_semaphore", "__tree_barrier", "pthread_once", "__cxa_guard"});
  });
  return facts;
}

Bytes ProgramFacts::Read(AddressRange range) {
  return debug::ReadProgramMemory(inspector_.now().process(), range);
}

}  // namespace flakerec::explain
