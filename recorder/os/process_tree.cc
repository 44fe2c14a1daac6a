#include "recorder/os/process_tree.h"

#include <csignal>

#include "recorder/os/proc.h"

namespace flakerec {

bool DescendsFrom(ThreadId process, ThreadId ancestor) {
  while (process != ancestor && Raw(process) > 1) process = ParentOf(process);
  return process == ancestor;
}

void KillWithDescendants(std::set<ThreadId> processes) {
  // Stopped first, since the children of a dead process cannot be found.
  for (const ThreadId process : processes) kill(Raw(process), SIGSTOP);
  for (size_t known = 0; known != processes.size();) {
    known = processes.size();
    for (const ThreadId process : ListProcesses()) {
      if (processes.contains(ParentOf(process)) && processes.insert(process).second)
        kill(Raw(process), SIGSTOP);
    }
  }
  for (const ThreadId process : processes) kill(Raw(process), SIGKILL);
}

}  // namespace flakerec
