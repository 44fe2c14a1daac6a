#include "recorder/record/patch/generated_code.h"

#include <sys/mman.h>

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "recorder/os/proc.h"
#include "recorder/os/touched_pages.h"
#include "recorder/x86/code_scan.h"
#include "recorder/x86/instruction_traps.h"

namespace flakerec {
namespace {

void Check(RecordSession& session, const Task& task, AddressRange range, uint64_t& budget) {
  range.size = std::min(range.size, budget);
  budget -= range.size;
  for (const TrappedInstruction instruction :
       arch::ScanGeneratedCode(task.memory().ReadBulk(task.id(), range))) {
    const std::string name = arch::NameIfUntrapped(
        instruction, task.traps_instructions && !task.process->has_own_filter);
    if (name.empty()) continue;
    session.journal.Warn("the test has generated code that holds " + name +
                         ", which cannot be recorded there; the replay may diverge if it has run");
  }
}

}  // namespace

void NoteGeneratedCode(RecordSession& session, Task& task, AddressRange range) {
  if (!task.space->files.Within(range).empty() || !session.journal.active()) return;
  task.space->has_generated_code = true;
  Check(session, task, range, task.space->generated_code_budget);
}

void CheckAllGeneratedCode(RecordSession& session, Task& task) {
  if (!session.journal.active() || !std::exchange(task.space->has_generated_code, false)) return;
  std::vector<KernelMapping> mappings = ReadMappings(task.id());
  std::erase_if(mappings, [&](const KernelMapping& mapping) {
    return (mapping.protection & PROT_EXEC) == 0 || !mapping.name.empty() ||
           mapping.range.Overlaps(kBufferRange);
  });
  uint64_t budget = 16 << 20;  // Some 10 ms.
  for (const AddressRange& range : TouchedPages(task.id(), mappings))
    Check(session, task, range, budget);
}

}  // namespace flakerec
