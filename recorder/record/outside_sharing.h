#pragma once

#include <string>
#include <vector>

#include "recorder/os/proc.h"
#include "recorder/record/tree.h"

// Memory that a process outside the test can write changes with no trace of it.
namespace flakerec {

// For a file that the test has just mapped shared.
void NoteSharedFile(Tree& tree, const MappedFile& file, bool writable);
void NoteSharedSegment(Tree& tree, int segment, const KernelMapping& mapping);

// A warning for each of those that some other process can write through a mapping now.
std::vector<std::string> FindOutsideSharing(const Tree& tree);

}  // namespace flakerec
