#pragma once

#include <map>
#include <span>

#include "recorder/record/model/event_builder.h"

namespace flakerec {

// Changes a stopped process's code, and records that. It reads and writes each page once, however
// many patches go into it.
class CodeEditor {
 public:
  CodeEditor(Task& task, EventBuilder& event) : task_(task), event_(event) {}

  Task& task() const { return task_; }
  AddressSpace& space() const { return *task_.space; }
  EventBuilder& event() const { return event_; }

  // Stops where nothing is mapped.
  Bytes Read(AddressRange range);
  void WriteStub(Address address, const Bytes& code);
  void Patch(const effect::PatchCode& patch);
  // Until this, the process has none of it.
  void Finish();

 private:
  struct Page {
    Bytes bytes;
    uint64_t first_changed = kPageSize;
    uint64_t end_of_changes = 0;
  };

  Page& PageAt(Address address);
  void Write(Address address, std::span<const uint8_t> bytes);

  Task& task_;
  EventBuilder& event_;
  std::map<Address, Page> pages_;
};

}  // namespace flakerec
