#include "recorder/cli/debug_commands.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cinttypes>
#include <csignal>
#include <cstdio>

#include "recorder/capture/console.h"
#include "recorder/capture/progress.h"
#include "recorder/cli/exit_codes.h"
#include "recorder/cli/lldb_start.h"
#include "recorder/cli/record_options.h"
#include "recorder/cli/standard_output.h"
#include "recorder/cli/watchdog.h"
#include "recorder/gdb/monitor.h"
#include "recorder/gdb/server.h"
#include "recorder/os/child_process.h"
#include "recorder/os/listener.h"
#include "recorder/os/peer_user.h"
#include "recorder/replay/divergence.h"
#include "recorder/report/read_trace_index.h"

namespace flakerec {
namespace {

// The last program of that process, or the one that it runs at `event`.
size_t FindProgram(const debug::TraceIndex& trace_index, int32_t process,
                   std::optional<EventNumber> event) {
  std::optional<size_t> found;
  std::string choices;
  for (size_t index = 0; index < trace_index.programs.size(); ++index) {
    const debug::Program& program = trace_index.programs[index];
    if (Raw(program.process) == process && (!found || !event || program.first_event <= *event))
      found = index;
    if (!program.was_replaced && choices.size() < 500) {
      choices += " " + std::to_string(Raw(program.process)) + " (" +
                 program.path.substr(program.path.rfind('/') + 1) + ")";
    }
  }
  if (!found)
    throw UsageError("the capture has no process " + std::to_string(process) + "; it has" +
                     choices);
  return *found;
}

// The thread that runs next may be another program's than the event's.
debug::NamedPlace FindVisit(const debug::TraceIndex& trace_index, EventNumber event,
                            const std::string& text) {
  uint64_t address = 0;
  uint64_t count = 0;
  int length = 0;
  if (std::sscanf(text.c_str(), "%" SCNx64 ":%" SCNu64 "%n", &address, &count, &length) != 2 ||
      length != std::ssize(text) || count == 0)
    throw UsageError("--visit takes ADDRESS:COUNT, as `flakerec explain` prints it");
  return {"visit " + text + " after event " + std::to_string(Raw(event)),
          trace_index.program_of_event.value(),
          {.event = event, .visit = {Address(address), count}}};
}

debug::NamedPlace ChooseStart(const debug::TraceIndex& trace_index, const DebugOptions& options,
                              std::optional<EventNumber> event) {
  const std::optional<size_t> chosen =
      options.process ? std::optional(FindProgram(trace_index, *options.process, event))
                      : std::nullopt;
  if (options.case_name) {
    if (const debug::Case* found = gdb::FindCase(trace_index, *options.case_name, chosen)) {
      return {(found->is_at_start ? "the start of " : "the first failure in ") + found->name,
              found->program, found->place};
    }
    // The script for GDB then looks for the case.
    if (trace_index.may_lack_cases) {
      return {"its start, as its output does not name " + *options.case_name,
              chosen.value_or(trace_index.failure.program),
              {}};
    }
    throw UsageError(
        "the capture has no case " + *options.case_name +
        (trace_index.cases.empty() ? "" : "; its first is " + trace_index.cases.front().name));
  }
  if (event) {
    if (!trace_index.program_of_event)
      throw UsageError("--event takes a number from 1 to " +
                       std::to_string(trace_index.event_count));
    if (!options.visit.empty()) return FindVisit(trace_index, *event, options.visit);
    return {"event " + std::to_string(Raw(*event)), chosen.value_or(*trace_index.program_of_event),
            gdb::PlaceOfEvent(trace_index, *event)};
  }
  const size_t program = chosen.value_or(trace_index.failure.program);
  if (!options.at_failure) return {"its start", program, {}};
  return {trace_index.failure.name, program, trace_index.failure.place};
}

// Whoever connects can read all that the test read. Root is refused too, since a port forwarder
// that runs as root connects on anyone's behalf.
Descriptor AcceptOwnUser(const Descriptor& listener) {
  while (true) {
    Descriptor connection = Accept(listener);
    const std::optional<uid_t> user = PeerUser(connection);
    if (user == geteuid()) return connection;
    Say("refused a connection " +
        (user ? "from another user (uid " + std::to_string(*user) + ")"
              : std::string("whose user is unknown, as it is closed or from another namespace")) +
        "; --any-user accepts it");
  }
}

using ReadyHandler = std::function<void(gdb::Session&)>;

// Replays as far as the place to open at. Calls `on_ready` then, and serves until the debugger is
// done. A server with a `sysroot` is for one debugger alone.
int RunServer(const OpenedCapture& capture, const DebugOptions& options,
              const std::function<Descriptor()>& accept, const std::string& sysroot,
              const ReadyHandler& on_ready) {
  const Watchdog watchdog({.time = std::nullopt, .scratch_folder = capture.scratch_folder()});
  const std::optional<EventNumber> event =
      options.event ? std::optional(EventNumber{*options.event}) : std::nullopt;
  const debug::TraceIndex trace_index = ReadTraceIndex(
      capture, event && !options.visit.empty() ? EventNumber{Raw(*event) + 1} : event);
  const debug::NamedPlace start = ChooseStart(trace_index, options, event);
  const debug::Program& program = trace_index.programs[start.program];
  if (!capture.manifest().trace.complete) {
    for (const std::string& warning : capture.manifest().warnings) Say("warning: " + warning);
  }
  try {
    std::optional<Progress> progress(std::in_place);
    const uint64_t last = Raw(std::max(start.place.event, program.first_event));
    debug::SymbolFiles symbol_files(capture.trace_folder(),
                                    [](const std::string& warning) { Say("warning: " + warning); });
    gdb::Session session(TraceReader(capture.trace_folder()), symbol_files, trace_index,
                         start.program, options.checkpoint_bytes, [&](EventNumber number) {
                           if (progress) progress->Show("replaying", Raw(number), last);
                         });
    session.GoTo(start.place);
    progress.reset();
    Say("process " + std::to_string(Raw(program.process)) + " (" + program.path + ") is at " +
        start.name);
    if (!session.now().process().HasDebugRegisters()) {
      Say("note: this machine has no debug registers, so a watchpoint may miss a value that a busy "
          "loop changes and puts back");
    }
    bool is_at_start = true;
    const auto prepare_for_lldb = [&] {
      if (std::exchange(is_at_start, false))
        MoveToUsersCode(session, options.at_failure, options.case_name);
    };
    if (!options.lldb.empty()) prepare_for_lldb();
    on_ready(session);
    const gdb::StartOptions start_options{options.at_failure, options.case_name.value_or(""),
                                          sysroot, prepare_for_lldb};
    for (bool is_done = false; !is_done; is_at_start = false) {
      gdb::Connection connection(accept());
      is_done = gdb::Serve(session, connection, start_options) || !sysroot.empty();
    }
  } catch (const Diverged& divergence) {
    Say(divergence.what());
    return kExitDiverged;
  }
  return kExitSuccess;
}

// A process of its own, since a replay reaps every child.
[[noreturn]] void BecomeServer(const OpenedCapture& capture, const DebugOptions& options,
                               const Descriptor& listener, const std::string& sysroot,
                               const ReadyHandler& write_script, Descriptor ready) {
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  try {
    // The socket is in a private folder, where no other user can reach it.
    const auto accept = [&] { return Accept(listener); };
    _exit(RunServer(capture, options, accept, sysroot, [&](gdb::Session& session) {
      write_script(session);
      // From now on, Ctrl-C is for the debugger.
      std::signal(SIGINT, SIG_IGN);
      std::signal(SIGQUIT, SIG_IGN);
      WriteFully(ready.get(), "!");
    }));
  } catch (const std::exception& error) {
    Say(error.what());
  }
  _exit(kExitUnusable);
}

// The capture's files may hold or name scripts. By now GDB has read the user's own ./.gdbinit. It
// connects silently, or it would show a frame that is not the user's.
std::string GdbConnectScript(const std::string& socket) {
  const std::string connect = "target remote " + socket + "\n";
  return "set auto-load off\n"
         "if $_gdb_major >= 12\n"
         "set debuginfod enabled off\n"
         "with suppress-cli-notifications on -- " +
         connect + "else\n" + connect + "end\n";
}

std::vector<std::string> GdbCommand(const DebugOptions& options, const std::string& sysroot,
                                    const std::string& connect_script, const std::string& script) {
  std::vector<std::string> command = {options.gdb, "-quiet", "-iex", "set sysroot " + sysroot};
  for (const char* setting : {"set remotetimeout unlimited", "set print thread-events off",
                              "set print symbol-loading off"}) {
    command.insert(command.end(), {"-iex", setting});
  }
  command.insert(command.end(), {"-x", connect_script, "-x", script});
  command.insert(command.end(), options.gdb_arguments.begin(), options.gdb_arguments.end());
  return command;
}

std::vector<std::string> LldbCommand(const DebugOptions& options, const std::string& script) {
  std::vector<std::string> command = {options.lldb, "--one-line",
                                      "command source --silent-run true " + script, "--one-line",
                                      "frame select"};
  command.insert(command.end(), options.gdb_arguments.begin(), options.gdb_arguments.end());
  return command;
}

}  // namespace

int DebugCommand(const std::string& capture_path, const DebugOptions& options) {
  const OpenedCapture capture(capture_path);
  const TemporaryFolder folder;
  const std::string sysroot = PathIn(folder.path(), "root");
  // The folder's own path may be too long for a socket, or need quotes in a command.
  const Descriptor handle = Descriptor::Open(folder.path(), O_PATH);
  const std::string short_path = DescriptorPath(ThreadId{getpid()}, handle.get());
  const std::string socket = PathIn(short_path, "socket");
  const bool is_lldb = !options.lldb.empty();
  const std::string script = PathIn(short_path, is_lldb ? "flakerec.lldb" : "flakerec_gdb.py");
  const std::string connect_script = PathIn(short_path, "connect.gdb");
  ReplaceFile(connect_script, GdbConnectScript(socket));
  Descriptor listener = ListenAtPath(socket);
  const auto write_script = [&](gdb::Session& session) {
    ReplaceFile(script, is_lldb
                            ? LldbScript(session, options.at_failure || options.case_name, socket)
                            : kFlakerecGdbPy);
  };

  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) ThrowSystemError("cannot create a pipe");
  const Descriptor ready(ends[0]);
  const pid_t server = fork();
  if (server < 0) ThrowSystemError("cannot fork");
  if (server == 0)
    BecomeServer(capture, options, listener, sysroot, write_script, Descriptor(ends[1]));
  close(ends[1]);
  listener = Descriptor();

  char word = 0;
  int status = 0;
  if (read(ready.get(), &word, 1) == 1) {
    status = RunInForeground(is_lldb ? LldbCommand(options, script)
                                     : GdbCommand(options, sysroot, connect_script, script));
    kill(server, SIGKILL);
    waitpid(server, nullptr, 0);
  } else {
    waitpid(server, &status, 0);
  }
  return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

int ServeCommand(const std::string& capture_path, const DebugOptions& options) {
  const OpenedCapture capture(capture_path);
  const Descriptor listener = ListenOnLoopback(options.port);
  const auto accept = [&] { return options.any_user ? Accept(listener) : AcceptOwnUser(listener); };
  return RunServer(capture, options, accept, "", [&](gdb::Session& /*session*/) {
    Print("Listening on 127.0.0.1:" + std::to_string(PortOf(listener)) + "\n");
  });
}

}  // namespace flakerec
