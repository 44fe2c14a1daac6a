#pragma once

#include <map>
#include <string>
#include <vector>

#include "traces_schema/event.h"
#include "traces_schema/file_store.h"
#include "traces_schema/manifest.h"

namespace flakerec::fuzz {

// A real capture, with changes.
struct Specimen {
  static Specimen Load(const std::string& capture);

  // Creates `capture`, with valid checksums.
  void Save(const std::string& capture) const;

  std::string source_trace;  // Holds the stored files as they were recorded.
  Manifest manifest;
  std::vector<Event> events;
  FileTable files;
  std::map<FileId, std::map<uint64_t, uint8_t>> changed_bytes;
};

}  // namespace flakerec::fuzz
