#include "recorder/hunt/notes_file.h"

#include <cstring>
#include <string_view>
#include <system_error>

#include "recorder/os/descriptor.h"
#include "traces_schema/plain_file.h"

namespace flakerec::hunt {
namespace {

template <class Notes, class Visitor>
void ForEachList(Notes& notes, Visitor visit) {
  visit(notes.shared_sites);
  visit(notes.guarded_sites);
  visit(notes.races);
  visit(notes.places);
  visit(notes.situations);
  visit(notes.sleeps);
  visit(notes.script.turns);
  visit(notes.script.delays);
  visit(notes.private_sites);
  visit(notes.all_sites);
  visit(notes.variations);
  visit(notes.unfit_kinds);
  visit(notes.date_reads);
}

}  // namespace

void WriteNotes(const std::string& path, const ChaosNotes& notes) {
  std::string bytes(reinterpret_cast<const char*>(&notes.summary), sizeof notes.summary);
  ForEachList(notes, [&]<class Element>(const std::vector<Element>& list) {
    static_assert(std::is_trivially_copyable_v<Element>);
    const size_t count = list.size();
    bytes.append(reinterpret_cast<const char*>(&count), sizeof count);
    bytes.append(reinterpret_cast<const char*>(list.data()), count * sizeof(Element));
  });
  try {
    ReplaceFile(path, bytes);
  } catch (const std::system_error&) {
  }
}

ChaosNotes ReadNotes(const std::string& path) {
  const std::string bytes = ReadSmallFile(path).value_or("");
  std::string_view rest = bytes;
  const auto take = [&]<class Value>(Value& value) {
    if (rest.size() < sizeof value) return false;
    std::memcpy(&value, rest.data(), sizeof value);
    rest.remove_prefix(sizeof value);
    return true;
  };
  ChaosNotes notes;
  take(notes.summary);
  ForEachList(notes, [&]<class Element>(std::vector<Element>& list) {
    size_t count = 0;
    take(count);
    for (Element element{}; list.size() < count && take(element);) list.push_back(element);
  });
  return notes;
}

}  // namespace flakerec::hunt
