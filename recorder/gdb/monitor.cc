#include "recorder/gdb/monitor.h"

#include <algorithm>

#include "recorder/os/numbers.h"
#include "recorder/syscalls/names.h"

namespace flakerec::gdb {
namespace {

using std::to_string;

constexpr const char* kHelp = R"(monitor where       Says where the replay is
monitor event N     Goes to just after that event of `flakerec dump`
monitor case NAME   Goes to the start of that case, or else to its first failure
monitor failure     Goes to the failed assertion, the crash or the hang
monitor start       Goes to the start of the process
monitor end         Goes to the end of the process
monitor cases       Lists the cases of the process
monitor processes   Lists the processes, for --process
)";

std::string Where(Session& session) {
  debug::Cursor& now = session.now();
  const ThreadId thread = session.halt().thread;
  std::string text = "after event " + to_string(Raw(now.event()) - 1) + " of " +
                     to_string(session.trace_index().event_count) + ", in thread " +
                     to_string(Raw(thread)) + " (" + now.Thread(thread).name + ")";
  const size_t calls =
      now.kind() == debug::Cursor::Kind::kInstruction ? now.interval().calls_made() : 0;
  const auto is_past = [&](const debug::Place& place) {
    return std::pair(Raw(place.event) + 1, place.calls) <= std::pair(Raw(now.event()), calls);
  };
  const debug::NamedPlace* running = nullptr;
  for (const debug::Case& run : session.trace_index().cases) {
    if (run.program == session.program_index() && is_past(run.place))
      running = run.end && is_past(*run.end) ? nullptr : &run;
  }
  if (running != nullptr) text += ", in case " + running->name;
  if (now.kind() == debug::Cursor::Kind::kSignal)
    text += ", about to take " + SignalName(now.signal().signal);
  if (now.kind() == debug::Cursor::Kind::kEnd) text += ", at the end of the process";
  const debug::Checkpoints& checkpoints = session.timeline().checkpoints();
  return text + "\n" + to_string(checkpoints.size()) + " checkpoints, of at most " +
         to_string(checkpoints.bytes() >> 20) + " MB\n";
}

std::string Processes(Session& session) {
  std::string text;
  for (const debug::Program& program : session.trace_index().programs) {
    text +=
        std::string(program.first_event == session.timeline().program().first_event ? "* " : "  ") +
        to_string(Raw(program.process)) + "  events " + to_string(Raw(program.first_event)) +
        " to " + to_string(Raw(program.last_event)) + "  " + program.path + "\n";
  }
  return text;
}

std::string Cases(Session& session) {
  std::string text;
  for (const debug::Case& run : session.trace_index().cases) {
    if (run.program == session.program_index())
      text += "event " + to_string(Raw(run.place.event)) + "  " + run.name + "\n";
  }
  return text.empty() ? "this process shows no case\n" : text;
}

std::string GoTo(Session& session, const debug::Place& place) {
  session.GoTo(place);
  return Where(session);
}

}  // namespace

std::string Monitor(Session& session, const std::string& line) {
  const debug::TraceIndex& trace_index = session.trace_index();
  const std::string command = line.substr(0, line.find(' '));
  const std::string argument =
      line.substr(std::min(line.find_first_not_of(' ', command.size()), line.size()));
  if (command == "where" || command == "when") return Where(session);
  if (command == "processes") return Processes(session);
  if (command == "cases") return Cases(session);
  if (command == "start") return GoTo(session, {});
  if (command == "end") return GoTo(session, {session.timeline().program().last_event});
  if (command == "failure") {
    if (trace_index.failure.program == session.program_index())
      return GoTo(session, trace_index.failure.place);
    return "the failure is in process " +
           to_string(Raw(trace_index.programs[trace_index.failure.program].process)) +
           "; start again with --at-failure\n";
  }
  if (command == "case") {
    const debug::NamedPlace* found = FindCase(trace_index, argument, session.program_index());
    return found != nullptr ? GoTo(session, found->place)
                            : "this process runs no case of that name; see `monitor cases`\n";
  }
  if (command == "event") {
    const uint64_t number = ParseNumber(argument).value_or(0);
    if (number == 0 || number > trace_index.event_count)
      return "name an event from 1 to " + to_string(trace_index.event_count) + "\n";
    return GoTo(session, PlaceOfEvent(trace_index, EventNumber{number}));
  }
  return (command == "help" || command.empty() ? "" : "there is no such command\n") +
         std::string(kHelp);
}

const debug::Case* FindCase(const debug::TraceIndex& trace_index, const std::string& name,
                            std::optional<size_t> program) {
  const debug::Case* found = nullptr;
  for (const debug::Case& run : trace_index.cases) {
    if (run.name != name || run.program != program.value_or(run.program)) continue;
    if (!run.has_passed) return &run;
    if (found == nullptr) found = &run;
  }
  return found;
}

debug::Place PlaceOfEvent(const debug::TraceIndex& trace_index, EventNumber event) {
  return {
      EventNumber{Raw(event) - (std::ranges::binary_search(trace_index.signals, event) ? 1 : 0)}};
}

}  // namespace flakerec::gdb
