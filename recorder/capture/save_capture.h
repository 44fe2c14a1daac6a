#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "recorder/capture/run_options.h"
#include "traces_schema/manifest.h"
#include "traces_schema/trace_writer.h"

namespace flakerec {

// When a test ran.
struct RunTimes {
  int64_t started_unix_nanoseconds = 0;
  int64_t duration_nanoseconds = 0;
};

// Where the capture of a test that started then will be.
std::string CaptureFolder(const std::string& output_folder, const std::string& test_name,
                          int64_t started);

// Holds the captures that are being saved, and any whose recorder was killed meanwhile.
inline constexpr std::string_view kDraftsPrefix = ".flakerec-drafts-";
std::string DraftsFolder(const std::string& output_folder);

// Saves the trace in a new folder below `output_folder`, with `manifest` completed by all that is
// only worth finding out for a capture. Returns the lines that tell the user of a failure. If it
// throws, no part of the capture is left.
std::string SaveCapture(const RunOptions& options, const std::string& output_folder, RunTimes times,
                        Manifest manifest, TraceWriter& trace);

}  // namespace flakerec
