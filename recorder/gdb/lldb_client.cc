#include "recorder/gdb/lldb_client.h"

#include <sys/mman.h>

#include <algorithm>
#include <csignal>
#include <utility>

#include "recorder/debug/loaded_images.h"
#include "recorder/gdb/documents.h"
#include "recorder/gdb/libraries.h"
#include "recorder/gdb/safe_path.h"
#include "recorder/os/hex.h"

namespace flakerec::gdb {
namespace {

std::string MachineDescription() {
  return "triple:" + HexDigits(arch::kTargetTriple) + ";ostype:linux;endian:little;ptrsize:8;";
}

// With SIGSTOP, LLDB shows the text and does not take the stop for a crash.
std::string Described(std::string_view text) {
  return "reason:signal;description:" + HexDigits(text) + ";";
}

}  // namespace

LldbClient::LldbClient(Session& session, const std::string& sysroot)
    : session_(session),
      folder_(sysroot.empty() ? own_folder_.emplace().path() : sysroot),
      sysroot_(folder_, session.symbol_files()) {}

std::optional<std::string> LldbClient::Answer(Fields request) {
  if (request.Skip("qHostInfo"))
    return MachineDescription() + "watchpoint_exceptions_received:after;";
  if (request.Skip("qProcessInfo") && request.empty())
    return "pid:" + HexNumber(Raw(session_.timeline().program().process)) + ";" +
           MachineDescription();
  if (request.Skip("qfThreadInfo")) return "m" + ThreadIds();
  if (request.Skip("qsThreadInfo")) return "l";
  if (request.Skip("qThreadStopInfo")) {
    const auto thread = static_cast<ThreadId>(request.Number());
    if (!session_.HasThread(thread)) throw BadPacket();
    return thread == session_.halt().thread ? StopReply() : ThreadReply(thread, 0, "");
  }
  if (request.Skip("qShlibInfoAddr")) {
    const Address slot = FindLoadersSlot(session_.now().process());
    return slot.is_null() ? "E01" : HexNumber(slot.value());
  }
  if (request.Skip("qMemoryRegionInfo:")) return Region(Address(request.Number()));
  if (request.Skip("qWatchpointSupportInfo"))
    return "num:" + std::to_string(arch::kMaxHardwareTraps) + ";";
  if (request.Skip("_M")) return HexNumber(session_.Allocate(request.Number(",")).value());
  if (request.Skip("_m")) return "OK";
  return std::nullopt;
}

// LLDB has no other way to learn of the program than as the first in the first list. In a later one
// it would make LLDB start afresh, and forget where a program that is not PIE is loaded.
const std::string& LldbClient::Libraries(uint64_t offset) {
  if (offset == 0) list_being_read_ = ListImages(list_being_read_.empty());
  return list_being_read_;
}

// From the mappings, which show the program before its loader has run, and a static one too.
std::string LldbClient::ListImages(bool with_program) {
  ReplayProcess& process = session_.now().process();
  sysroot_.Update(process);
  std::vector<debug::LoadedImage> images = debug::LoadedImages(process);
  const auto libraries =
      std::stable_partition(images.begin(), images.end(), [&](const debug::LoadedImage& image) {
        return image.file->path() == session_.timeline().program().path;
      });
  if (!with_program) images.erase(images.begin(), libraries);
  const std::vector<Library> known = LoadedLibraries(process);
  std::string xml = "<library-list-svr4 version=\"1.0\">";
  for (const debug::LoadedImage& image : images) {
    const auto library = std::ranges::find(known, image.dynamic_section, &Library::dynamic_section);
    const Library listed{image.file->path(), library != known.end() ? library->link_map : Address(),
                         image.bias, image.dynamic_section};
    xml += "<library " + LibraryAttributes(listed, folder_) + "/>";
  }
  return xml + "</library-list-svr4>";
}

std::string LldbClient::StopReply() {
  using Reason = debug::Halt::Reason;
  const debug::Halt& halt = session_.halt();
  const auto reply = [&](int signal, const std::string& reason) {
    return ThreadReply(halt.thread, signal, reason);
  };
  switch (halt.reason) {
    case Reason::kBreakpoint:
      return reply(SIGTRAP, "reason:breakpoint;");
    case Reason::kWatchpoint:
      return reply(SIGTRAP, "reason:watchpoint;description:" +
                                HexDigits(std::to_string(halt.watchpoint->range.start.value())) +
                                ";");
    case Reason::kSignal:
      return reply(session_.signal(), "reason:signal;");
    case Reason::kInterrupt:
      return reply(SIGINT, "reason:signal;");
    case Reason::kStart:
      return reply(SIGSTOP, Described("the start of the recording"));
    case Reason::kEnd:
      return reply(SIGSTOP, Described("the end of the recording"));
    case Reason::kArrived:
      break;
  }
  if (session_.has_stepped()) return reply(SIGTRAP, "reason:trace;");
  if (session_.signal() != 0) return reply(session_.signal(), "reason:signal;");
  return reply(SIGSTOP,
               Described("after event " + std::to_string(Raw(session_.now().event()) - 1)));
}

std::string LldbClient::ThreadIds() {
  std::string ids;
  for (const ThreadId thread : session_.now().Threads())
    ids += (ids.empty() ? "" : ",") + HexNumber(Raw(thread));
  return ids;
}

std::string LldbClient::ThreadReply(ThreadId thread, int signal, const std::string& reason) {
  std::string name = session_.now().Thread(thread).name;
  std::ranges::replace_if(
      name, [](uint8_t c) { return c < ' ' || c >= 0x7f; }, '?');
  std::string reply = "T" + HexDigits(std::string(1, static_cast<char>(GdbSignal(signal)))) +
                      "thread:" + HexNumber(Raw(thread)) + ";hexname:" + HexDigits(name) +
                      ";threads:" + ThreadIds() + ";" + reason;
  // LLDB then reads the list, even with no program of its own, or after a jump over a `dlopen`.
  if (std::string list = ListImages(false); list != last_announced_list_) {
    last_announced_list_ = std::move(list);
    reply += "library:;";
  }
  return reply;
}

std::string LldbClient::Region(Address address) {
  ReplayProcess& process = session_.process();
  Address end(UINT64_MAX);
  for (const KernelMapping& mapping : process.mappings()) {
    if (address < mapping.range.start) end = std::min(end, mapping.range.start);
    if (!mapping.range.Contains(address)) continue;
    std::string reply = "start:" + HexNumber(mapping.range.start.value()) +
                        ";size:" + HexNumber(mapping.range.size) + ";permissions:";
    for (const auto& [bit, letter] :
         {std::pair(PROT_READ, 'r'), {PROT_WRITE, 'w'}, {PROT_EXEC, 'x'}}) {
      if ((mapping.protection & bit) != 0) reply += letter;
    }
    const std::shared_ptr<ReplayFile> file = process.FileOf(mapping);
    if (!file || file->path().empty()) return reply + ";";
    return reply + ";name:" + HexDigits(folder_ + SafePath(file->path())) + ";";
  }
  return "start:" + HexNumber(address.value()) + ";size:" + HexNumber(end - address) + ";";
}

}  // namespace flakerec::gdb
