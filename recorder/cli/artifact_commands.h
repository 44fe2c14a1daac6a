#pragma once

#include <string>
#include <vector>

#include "recorder/report/collect.h"

// `flakerec list`, `pack` and `collect`. Each returns the exit code, or throws on unusable input.
namespace flakerec {

int ListCaptures(const std::vector<std::string>& sources, bool json);
int PackCommand(const std::string& capture_path, const std::string& file);
int CollectCommand(CollectOptions options);

}  // namespace flakerec
