#pragma once

#include <unordered_map>

#include "recorder/cause/code_facts.h"
#include "recorder/explain/replay_inspector.h"

namespace flakerec::explain {

// Of the program in which an inspector stands.
class ProgramFacts final : public cause::CodeFacts {
 public:
  explicit ProgramFacts(ReplayInspector& inspector) : inspector_(inspector) {}

  const Facts& Of(Address code) override;
  Bytes Read(AddressRange range) override;

 private:
  ReplayInspector& inspector_;
  std::unordered_map<uint64_t, Facts> facts_;
};

}  // namespace flakerec::explain
