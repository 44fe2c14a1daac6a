// The readers of whole files: a zipped capture with its block logs, and ELF.

#include <sys/mman.h>

#include <string>
#include <system_error>

#include "recorder/capture/opened_capture.h"
#include "recorder/os/descriptor.h"
#include "recorder/x86/code_scan.h"
#include "tests/fuzz/target.h"
#include "traces_schema/trace_reader.h"

namespace flakerec {

void ReadTrace(const std::string& folder) {
  TraceReader trace(folder);
  while (const std::optional<Event> event = trace.Next()) {
    for (const Effect& effect : event->effects) {
      const auto* created = std::get_if<effect::CreateFile>(&effect);
      if (created != nullptr && created->stored) {
        trace.ExtractFile(created->file, Descriptor(memfd_create("copy", 0)).get());
      }
    }
  }
}

void ReadFiles(std::span<const uint8_t> input) {
  arch::ScanCode(input, true);
  const Descriptor file(memfd_create("input", 0));
  WriteAt(file.get(), 0, input);
  try {
    ReadTrace(OpenedCapture("/proc/self/fd/" + std::to_string(file.get())).trace_folder());
  } catch (const std::system_error&) {
    // The file system has refused a name in the zip file.
  }
}

FUZZ(ReadFiles)

}  // namespace flakerec
