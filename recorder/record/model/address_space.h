#pragma once

#include <map>
#include <memory>
#include <set>
#include <vector>

#include "recorder/os/clock.h"
#include "recorder/point/page_hashes.h"
#include "recorder/record/model/attachments.h"
#include "recorder/record/model/buffer_link.h"
#include "recorder/record/model/file_regions.h"
#include "recorder/record/model/scratch_pool.h"
#include "recorder/tracee/buffer_state.h"
#include "recorder/tracee/code_patches.h"

namespace flakerec {

// Executable memory, near some code, that holds the stubs for its patches.
struct StubArea {
  AddressRange range;
  std::set<Address> used_slots;
};

// What the recorder knows of an address space, and a fork copies.
struct Layout {
  CodePatches patches;
  FileRegions files;
  ScratchPool scratch;
  BufferLink buffer;
  std::vector<StubArea> stub_areas;
  // Syscall instructions by how often they have stopped, and patches by how often they have
  // trapped.
  std::map<Address, int> site_stops;
  std::map<Address, int> patch_traps;

  std::shared_ptr<MappedFile> program;
  FileRegion known_mapping;  // See preload::Settings.
  int memory_calls_with_rival = 0;

  AddressRange loader_code;
  AddressRange vdso;
  std::vector<effect::PatchCode> vdso_returns;  // What would undo its diversion.
  // The main stack with all the room that it may grow into. Replay maps this whole.
  AddressRange stack_room;
  Address program_break;
  bool has_buffer = false;
  bool has_generated_code = false;
  bool has_unscanned_code = false;  // Any that may not be as the scan of a file has seen it.
  bool has_vdso_failed = false;
  // Bytes of it still to be checked as they become executable, which a JIT does all the time.
  uint64_t generated_code_budget = 1 << 20;
  bool has_had_threads = false;
  bool has_learnt_spins = false;
  // Recording has stopped, and other threads may be running here. The code must stay as it is.
  bool runs_in_parallel = false;

  // Of the last point that had to hash all memory.
  Nanoseconds hashing_cost = 0;
  Nanoseconds hashed_at = 0;
  // Whether it is worth some effort to avoid the next one, which would take as long as a slice.
  bool is_costly_to_hash() const { return hashing_cost >= 2 * kMillisecond; }
};

struct AddressSpace : Layout, Attachments {
  explicit AddressSpace(ThreadId thread, const Layout& layout = {})
      : Layout(layout), memory(thread) {}

  // The recorder's own memory, which differs in replay.
  std::vector<AddressRange> PrivateRanges() const {
    std::vector<AddressRange> ranges = scratch.areas();
    ranges.push_back(kBufferRange);
    return ranges;
  }

  Memory memory;
  PageHashes hashes;
};

}  // namespace flakerec
