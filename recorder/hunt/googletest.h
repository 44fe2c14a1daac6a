#pragma once

#include <span>
#include <string>
#include <vector>

#include "recorder/hunt/trials.h"

// Running the cases of a GoogleTest program one at a time.
namespace flakerec::hunt {

bool UsesGoogleTest(const std::string& program);

// Those that the command would run. Empty if it does not list any.
std::vector<std::string> ListCases(Trials& trials);

// It overrules any earlier filter.
std::string FilterFor(std::span<const std::string> cases);

// The cases that ran before the first that failed, in their order.
std::vector<std::string> CasesBeforeFailure(const Result& failure);

}  // namespace flakerec::hunt
