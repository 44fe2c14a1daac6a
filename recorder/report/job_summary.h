#pragma once

#include <string>

#include "traces_schema/index.h"

// What a CI service shows on the job's own page.
namespace flakerec {

// Well within GitHub's limit of 1 MiB.
std::string SummaryMarkdown(const Index& index);

// GitHub's workflow commands, a line for each group. Files are named relative to `workspace`.
std::string GitHubAnnotations(const Index& index, const std::string& workspace);

}  // namespace flakerec
