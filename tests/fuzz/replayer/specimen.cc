#include "tests/fuzz/replayer/specimen.h"

#include <filesystem>

#include "recorder/os/folders.h"
#include "traces_schema/trace_reader.h"
#include "traces_schema/trace_writer.h"

namespace flakerec::fuzz {

Specimen Specimen::Load(const std::string& capture) {
  Specimen specimen;
  specimen.manifest = LoadManifest(PathIn(capture, kManifestName));
  specimen.source_trace = PathIn(capture, specimen.manifest.trace.path);
  specimen.files = ReadFileTable(specimen.source_trace);
  TraceReader trace(specimen.source_trace);
  while (std::optional<Event> event = trace.Next()) specimen.events.push_back(std::move(*event));
  return specimen;
}

void Specimen::Save(const std::string& capture) const {
  CreateFolders(capture);
  WriteManifest(manifest, PathIn(capture, kManifestName));
  const std::string trace = PathIn(capture, manifest.trace.path);
  TraceWriter writer;
  for (const Event& event : events) writer.Append(event);
  writer.Save(trace);

  // Compressing the C library anew would take longer than the replay.
  for (const std::string& name : ListFolder(source_trace)) {
    if (name.starts_with("file-"))
      std::filesystem::create_hard_link(PathIn(source_trace, name), PathIn(trace, name));
  }
  FileTable table = files;
  for (const auto& [id, bytes] : changed_bytes) {
    PlainFile copy = PlainFile::CreateScratch();
    ExtractStoredFile(source_trace, files.at(id), copy);
    for (const auto& [offset, byte] : bytes) copy.Write(offset, {&byte, 1});
    table[id] = StoreFile(trace, copy, files.at(id).size);
  }
  std::filesystem::remove(PathIn(trace, "files.arc"));
  WriteFileTable(trace, table);
}

}  // namespace flakerec::fuzz
