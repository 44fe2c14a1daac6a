#include "recorder/gdb/server.h"

#include <algorithm>
#include <array>
#include <stdexcept>

#include "recorder/gdb/documents.h"
#include "recorder/gdb/host_files.h"
#include "recorder/gdb/libraries.h"
#include "recorder/gdb/lldb_client.h"
#include "recorder/gdb/monitor.h"
#include "recorder/gdb/sysroot.h"
#include "recorder/os/hex.h"
#include "recorder/x86/abi.h"
#include "recorder/x86/machine.h"

namespace flakerec::gdb {
namespace {

constexpr const char* kOk = "OK";
constexpr const char* kError = "E01";
constexpr const char* kUnsupported = "";

constexpr const char* kFeatures =
    ";QStartNoAckMode+;multiprocess+;swbreak+;vContSupported+;ReverseStep+;ReverseContinue+;"
    "QPassSignals+;qXfer:features:read+;qXfer:exec-file:read+;qXfer:threads:read+;"
    "qXfer:libraries-svr4:read+;qXfer:auxv:read+;qXfer:siginfo:read+";

// glibc's description, for debuggers, of where a link map holds its module's id.
constexpr std::string_view kModuleIdField = "_thread_db_link_map_l_tls_modid";

std::span<const uint8_t> AsBytes(const std::string& text) {
  return {reinterpret_cast<const uint8_t*>(text.data()), text.size()};
}

bool IsResumption(Fields request) {
  return std::ranges::any_of(std::array{"vCont;", "c", "C", "s", "S"},
                             [&](const char* start) { return request.Skip(start); });
}

class Server {
 public:
  Server(Session& session, Connection& connection, const StartOptions& start_options)
      : session_(session),
        connection_(connection),
        start_options_(start_options),
        sysroot_(start_options.sysroot, session.symbol_files()),
        thread_(session.halt().thread) {
    session_.set_connection(&connection);
    session_.traps() = {};
    session_.traps().signals.set();
  }
  Server(const Server&) = delete;
  Server& operator=(const Server&) = delete;
  ~Server() { session_.set_connection(nullptr); }

  bool Run() {
    while (const std::optional<std::string> packet = connection_.Receive()) {
      if (*packet == "k") {
        if (lldb_) connection_.Send("X09");
        return true;
      }
      std::string reply;
      try {
        if (*packet == "qHostInfo" && !lldb_) MeetLldb();
        reply = Answer(Fields(*packet));
      } catch (const std::exception&) {
        reply = kError;
      }
      connection_.Send(reply);
      if (*packet == "QStartNoAckMode") connection_.StopAcknowledging();
      if (has_ended_) return true;
    }
    return false;
  }

 private:
  // Only LLDB asks about the host, and it does so before it asks about the process.
  void MeetLldb() {
    // It would take the test's output on the way for the answer.
    session_.set_connection(nullptr);
    start_options_.on_lldb();
    session_.set_connection(&connection_);
    thread_ = session_.halt().thread;
    lldb_.emplace(session_, start_options_.sysroot);
  }

  std::string WhyStopped() { return lldb_ ? lldb_->StopReply() : StopReply(session_); }

  std::string Answer(Fields request) {
    if (auto reply = lldb_ ? lldb_->Answer(request) : std::nullopt) return std::move(*reply);
    // LLDB forgets what it knows of the process only when that stops.
    if (has_unseen_jump_ && IsResumption(request)) {
      has_unseen_jump_ = false;
      thread_ = session_.halt().thread;
      return WhyStopped();
    }
    if (request.Skip("q")) return Query(request);
    if (request.Skip("QStartNoAckMode")) return kOk;
    if (request.Skip("QPassSignals:")) return PassSignals(request);
    if (request.Skip("vFile:")) return files_.Answer(request, session_);
    if (request.Skip("vCont?")) return "vCont;c;C;s;S;r";
    if (request.Skip("vCont;")) return Move(ParseActions(request));
    if (request.Skip("bc")) return Move({true, std::nullopt, {}, resumed_thread_});
    if (request.Skip("bs"))
      return Move({true, resumed_thread_.value_or(thread_), {}, resumed_thread_});
    if (request.Skip("c") || request.Skip("C"))
      return Move({false, std::nullopt, {}, resumed_thread_});
    if (request.Skip("s") || request.Skip("S"))
      return Move({false, resumed_thread_.value_or(thread_), {}, resumed_thread_});
    if (request.Skip("?")) return WhyStopped();
    if (request.Skip("H")) return SelectThread(request);
    if (request.Skip("T")) return ParseThread(request.Text()) ? kOk : kError;
    if (request.Skip("Z")) return ChangeTrap(request, true);
    if (request.Skip("z")) return ChangeTrap(request, false);
    has_ended_ = request.Skip("D") || request.Skip("vKill");
    return has_ended_ ? kOk : Access(request);
  }

  std::string Access(Fields& request) {
    if (request.Skip("m")) {
      const AddressRange range{Address(request.Number(",")),
                               std::min<uint64_t>(request.Number(), kMaxPacketBytes / 2)};
      const Bytes bytes = session_.Read(range);
      return bytes.empty() ? kError
                           : HexDigits({reinterpret_cast<const char*>(bytes.data()), bytes.size()});
    }
    if (const bool is_binary = request.Skip("X"); is_binary || request.Skip("M")) {
      const Address address(request.Number(","));
      const uint64_t size = request.Number(":");
      const std::string bytes = is_binary ? Unescape(request.Text()) : request.HexText();
      if (bytes.size() != size) throw BadPacket();
      return size == 0 || session_.Write(address, AsBytes(bytes)) ? kOk : kError;
    }
    if (request.Skip("g")) {
      const arch::ThreadContext context = session_.ContextOf(thread_);
      std::string bytes;
      for (size_t number = 0; number < arch::GdbRegisterCount(); ++number)
        bytes += arch::ReadGdbRegister(context, number);
      return HexDigits(bytes);
    }
    if (request.Skip("p"))
      return HexDigits(arch::ReadGdbRegister(session_.ContextOf(thread_), request.Number()));
    if (request.Skip("P")) {
      const size_t number = request.Number("=");
      const std::string bytes = request.HexText();
      if (bytes.size() != arch::GdbRegisterSize(number)) throw BadPacket();
      arch::WriteGdbRegister(session_.Divert().ContextOf(thread_), number, bytes);
      return kOk;
    }
    return kUnsupported;
  }

  std::string Query(Fields& request) {
    const std::string_view name = request.Text(":,");
    if (name == "Supported") return "PacketSize=" + HexNumber(kMaxPacketBytes / 4) + kFeatures;
    if (name == "Attached") return "0";
    if (name == "C") return "QC" + ThreadName(session_, session_.halt().thread);
    if (name == "Xfer") return Transfer(request);
    if (name == "Symbol") return LookUpSymbol(request);
    if (name == "GetTLSAddr") return FindThreadLocal(request);
    if (name == "Rcmd") {
      session_.Print(Monitor(session_, request.HexText()));
      if (!session_.HasThread(thread_)) thread_ = session_.halt().thread;
      if (lldb_ && session_.TakeJump()) {
        has_unseen_jump_ = true;
        session_.Print("LLDB shows this place after the next `continue`, which stays here\n");
      }
      return kOk;
    }
    if (name == "flakerec.Jumped") return session_.TakeJump() ? "1" : "0";
    if (name == "flakerec.SecondArgument") return arch::kSecondArgumentName;
    if (name == "flakerec.BackToCall") {
      session_.GoBackToCall(Address(request.Number()));
      return kOk;
    }
    if (name == "flakerec.Forget") {
      session_.ForgetDiversion();
      return kOk;
    }
    if (name != "flakerec.Opening") return kUnsupported;
    const debug::TraceIndex& trace_index = session_.trace_index();
    const char* failure = trace_index.failure_is_exception ? "exception" : "failure";
    const debug::Case* run =
        FindCase(trace_index, start_options_.case_name, session_.program_index());
    const char* case_start = run == nullptr ? "unknown" : run->is_at_start ? "here" : "earlier";
    return HexDigits(std::string(start_options_.at_failure ? failure : "") + '\0' + case_start +
                     '\0' + start_options_.case_name + '\0' + trace_index.failure_file);
  }

  std::string Transfer(Fields& request) {
    const std::string_view object = request.Text(":");
    if (request.Text(":") != "read") return kUnsupported;
    request.Text(":");
    const uint64_t offset = request.Number(",");
    const uint64_t size = std::min<uint64_t>(request.Number(), kMaxPacketBytes / 8);
    if (offset == 0 && object != "threads") sysroot_.Update(session_.now().process());
    const std::optional<std::string> document =
        lldb_ && object == "libraries-svr4" ? lldb_->Libraries(offset) : Document(session_, object);
    if (!document) return kUnsupported;
    if (offset >= document->size()) return "l";
    return (size < document->size() - offset ? "m" : "l") + Escape(document->substr(offset, size));
  }

  std::string LookUpSymbol(Fields& request) {
    const std::string_view value = request.Text(":");
    if (request.empty()) return "qSymbol:" + HexDigits(kModuleIdField);
    if (value.empty()) return kOk;
    // Its size in bits, its count, and its offset.
    const auto field =
        session_.process().memory().Load<std::array<uint32_t, 3>>(Fields(value).Number());
    if (field[0] == 64) module_id_offset_ = field[2];
    return kOk;
  }

  std::string FindThreadLocal(Fields& request) {
    const ThreadId thread = ParseThread(request.Text(",")).value_or(thread_);
    const uint64_t offset = request.Number(",");
    const Address link_map(request.Number());
    const Memory& memory = session_.process().memory();
    const uint64_t module = module_id_offset_ && !link_map.is_null()
                                ? memory.Load<uint64_t>(link_map + *module_id_offset_)
                                : 1;
    const auto address = ThreadLocalAddress(
        memory, arch::ThreadPointer(session_.ContextOf(thread).registers), module, offset);
    return address ? HexNumber(address->value()) : kError;
  }

  // Nothing for "any" or "all".
  std::optional<ThreadId> ParseThread(std::string_view text) {
    Fields fields(text);
    if (fields.Skip("p")) fields.Text(".");
    if (fields.empty() || fields.Skip("-1")) return std::nullopt;
    const auto thread = static_cast<ThreadId>(fields.Number());
    if (thread == ThreadId{}) return std::nullopt;
    if (!session_.HasThread(thread)) throw BadPacket();
    return thread;
  }

  std::string SelectThread(Fields& request) {
    if (request.Skip("c")) {
      resumed_thread_ = ParseThread(request.Text());
    } else if (request.Skip("g")) {
      thread_ = ParseThread(request.Text()).value_or(thread_);
    } else {
      throw BadPacket();
    }
    return kOk;
  }

  std::string PassSignals(Fields& request) {
    auto& signals = session_.traps().signals.set();
    while (!request.empty()) {
      const uint64_t passed = request.Number(";");
      for (size_t signal = 1; signal < signals.size(); ++signal) {
        if (static_cast<uint64_t>(GdbSignal(static_cast<int>(signal))) == passed)
          signals.reset(signal);
      }
    }
    return kOk;
  }

  std::string ChangeTrap(Fields& request, bool inserts) {
    constexpr uint64_t kFirstWatchType = 2;
    constexpr uint64_t kCodeBytes = 4;
    const uint64_t type = request.Number(",");
    const AddressRange range{Address(request.Number(",")), request.Number(";")};
    debug::Traps& traps = session_.traps();
    if (type > kFirstWatchType + 2) return kUnsupported;
    if (type < kFirstWatchType) {
      traps.breakpoints.erase(range.start);
      if (inserts)
        traps.breakpoints[range.start] =
            debug::ReadProgramMemory(session_.process(), {range.start, kCodeBytes});
      return kOk;
    }
    const debug::Watchpoint watchpoint{
        range, static_cast<debug::Watchpoint::Kind>(type - kFirstWatchType)};
    std::erase(traps.watchpoints, watchpoint);
    if (!inserts) return kOk;
    traps.watchpoints.push_back(watchpoint);
    if (range.start < range.end() && range.end() <= arch::kEndOfUserSpace &&
        traps.FitDebugRegisters())
      return kOk;
    traps.watchpoints.pop_back();
    return kError;
  }

  // The recording decides which signals arrive, so any that GDB wants to pass are ignored.
  Session::Motion ParseActions(Fields& request) {
    Session::Motion motion;
    size_t named_threads = 0;
    bool resumes_all = false;
    do {
      Fields action(request.Text(";"));
      Fields verb(action.Text(":"));
      const std::optional<ThreadId> thread = ParseThread(action.Text());
      const bool has_range = verb.Skip("r");
      if (has_range) {
        const Address start(verb.Number(","));
        motion.step_range = AddressRange::Between(start, Address(verb.Number()));
      }
      if (has_range || verb.Skip("s") || verb.Skip("S")) {
        motion.stepping = thread.value_or(thread_);
      } else if (!verb.Skip("c") && !verb.Skip("C")) {
        throw BadPacket();
      }
      resumes_all |= !thread;
      if (thread && ++named_threads == 1) motion.only_thread = thread;
    } while (!request.empty());
    if (resumes_all || named_threads > 1) motion.only_thread.reset();
    return motion;
  }

  std::string Move(Session::Motion motion) {
    // LLDB names the only thread when it means all, and those that start later too.
    if (lldb_ && !motion.stepping && session_.now().Threads().size() == 1)
      motion.only_thread.reset();
    if (motion.stepping && !session_.HasThread(*motion.stepping)) throw BadPacket();
    session_.Move(motion);
    thread_ = session_.halt().thread;
    return WhyStopped();
  }

  Session& session_;
  Connection& connection_;
  const StartOptions& start_options_;
  HostFiles files_;
  Sysroot sysroot_;
  std::optional<LldbClient> lldb_;
  bool has_unseen_jump_ = false;
  ThreadId thread_;  // Whose registers GDB reads.
  std::optional<ThreadId> resumed_thread_;
  std::optional<uint64_t> module_id_offset_;
  bool has_ended_ = false;
};

}  // namespace

bool Serve(Session& session, Connection& connection, const StartOptions& start_options) {
  return Server(session, connection, start_options).Run();
}

}  // namespace flakerec::gdb
