#pragma once

#include <map>
#include <string>

#include "recorder/report/run_overview.h"
#include "traces_schema/index.h"

namespace flakerec {

// The part of the page that shows one run: its failures, why, the end of its output and its
// timeline.
std::string OverviewHtml(const RunOverview& overview, const std::string& explanation);

// index.html. `overviews` has that part for the first capture of each group, by its path.
std::string PageHtml(const Index& index, const std::map<std::string, std::string>& overviews);

// From the files in embedded/.
extern const char* const kPageCss;
extern const char* const kPageJs;

}  // namespace flakerec
