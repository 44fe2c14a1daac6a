#include "recorder/symbols/links.h"

#include "recorder/symbols/byte_reader.h"

namespace flakerec::symbols {
namespace {

uint64_t Padding(uint64_t size) { return -size % 4; }

}  // namespace

std::string BuildIdOf(const ElfSections& file) {
  const std::string note = file.Contents(".note.gnu.build-id");
  if (note.empty()) return "";
  ByteReader reader(note);
  const uint64_t name_size = reader.Number(4);
  const uint64_t id_size = reader.Number(4);
  if (reader.Number(4) != NT_GNU_BUILD_ID) return "";
  reader.Take(name_size + Padding(name_size));
  return std::string(reader.Take(id_size));
}

std::optional<DebugLink> DebugLinkOf(const ElfSections& file) {
  const std::string link = file.Contents(".gnu_debuglink");
  if (link.empty()) return std::nullopt;
  ByteReader reader(link);
  const std::string name(reader.Text());
  reader.Take(Padding(reader.position()));
  return DebugLink{name, static_cast<uint32_t>(reader.Number(4))};
}

std::optional<AltLink> AltLinkOf(const ElfSections& file) {
  const std::string link = file.Contents(kAltLinkSection);
  if (link.empty()) return std::nullopt;
  const std::string path(ByteReader(link).Text());
  return AltLink{path, link.substr(path.size() + 1)};
}

}  // namespace flakerec::symbols
