#pragma once

#include <map>
#include <string>

#include "recorder/report/run_overview.h"
#include "traces_schema/index.h"

namespace flakerec {

// A part that folds, and a command with a button that copies it.
std::string SectionHtml(const std::string& title, const std::string& html, bool open);
std::string CommandHtml(const std::string& command);

// The part of the page that shows one run: its failures, why, the end of its output and its
// timeline.
std::string OverviewHtml(const RunOverview& overview, const std::string& why_html);

// index.html. `overviews` has that part for the first capture of each group, by its path.
std::string PageHtml(const Index& index, const std::map<std::string, std::string>& overviews);

// From the files in embedded/.
extern const char* const kPageCss;
extern const char* const kPageJs;

}  // namespace flakerec
