#include "recorder/record/patch/code_editor.h"

#include <algorithm>

namespace flakerec {

CodeEditor::Page& CodeEditor::PageAt(Address address) {
  const auto [page, is_new] = pages_.try_emplace(address.PageStart());
  if (is_new) page->second.bytes = task_.memory().Read({page->first, kPageSize});
  return page->second;
}

Bytes CodeEditor::Read(AddressRange range) {
  Bytes bytes;
  for (Address at = range.start; at < range.end(); at += 1) {
    const Bytes& page = PageAt(at).bytes;
    if (page.empty()) break;
    bytes.push_back(page.at(at - at.PageStart()));
  }
  return bytes;
}

void CodeEditor::Write(Address address, std::span<const uint8_t> bytes) {
  for (const uint8_t byte : bytes) {
    Page& page = PageAt(address);
    const uint64_t offset = address - address.PageStart();
    // It is empty if the process has been killed, which Finish finds out.
    page.bytes.resize(kPageSize);
    page.bytes[offset] = byte;
    page.first_changed = std::min(page.first_changed, offset);
    page.end_of_changes = std::max(page.end_of_changes, offset + 1);
    address += 1;
  }
}

void CodeEditor::WriteStub(Address address, const Bytes& code) {
  Write(address, code);
  event_.Add(effect::WriteMemory{address, code});
}

void CodeEditor::Patch(const effect::PatchCode& patch) {
  Write(patch.address, patch.replacement);
  space().patches.Add(patch);
  space().buffer.NotePatch(patch.address);
  event_.Add(patch);
}

void CodeEditor::Finish() {
  for (const auto& [start, page] : pages_) {
    if (page.end_of_changes == 0) continue;
    task_.memory().Write(
        start + page.first_changed,
        std::span(page.bytes).first(page.end_of_changes).subspan(page.first_changed));
  }
  pages_.clear();
}

}  // namespace flakerec
