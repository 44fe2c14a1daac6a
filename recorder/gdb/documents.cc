#include "recorder/gdb/documents.h"

#include <algorithm>
#include <array>
#include <csignal>

#include "recorder/debug/loaded_images.h"
#include "recorder/gdb/safe_path.h"
#include "recorder/os/hex.h"

namespace flakerec::gdb {
namespace {

// Bytes beyond ASCII need not be UTF-8, and stand for the characters with their numbers.
std::string XmlText(std::string_view text) {
  std::string xml;
  for (const uint8_t c : text) {
    const bool is_plain =
        c < 0x7f && std::string_view("&<>\"").find(static_cast<char>(c)) == std::string_view::npos;
    // GDB prints names, and terminals obey both sets of controls.
    const bool is_control = c < ' ' || (c >= 0x7f && c < 0xa0);
    xml += is_control ? "?"
           : is_plain ? std::string(1, static_cast<char>(c))
                      : "&#" + std::to_string(c) + ";";
  }
  return xml;
}

// For a printable path, which must keep its bytes.
std::string XmlPath(std::string_view path) {
  std::string xml;
  for (const char c : path)
    xml += static_cast<uint8_t>(c) < 0x80 ? XmlText({&c, 1}) : std::string(1, c);
  return xml;
}

std::string Threads(Session& session) {
  std::string xml = "<threads>";
  for (const ThreadId thread : session.now().Threads()) {
    xml += "<thread id=\"" + ThreadName(session, thread) + "\" name=\"" +
           XmlText(session.now().Thread(thread).name) + "\"/>";
  }
  return xml + "</threads>";
}

std::string LibraryElement(const Library& library) {
  return "<library " + LibraryAttributes(library) + " lmid=\"0x0\"/>";
}

// Before the loader has made its list. A GDB that connected later would not know of it.
std::string LoaderElement(ReplayProcess& process) {
  const std::optional<Loader> loader = FindLoader(process);
  if (!loader) return "";
  const std::vector<debug::LoadedImage> images = debug::LoadedImages(process);
  const auto image = std::ranges::find(images, loader->file, &debug::LoadedImage::file);
  if (image == images.end()) return "";
  return LibraryElement({loader->requested_path, {}, image->bias, image->dynamic_section});
}

std::string Libraries(Session& session) {
  ReplayProcess& process = session.now().process();
  const std::vector<Library> libraries = LoadedLibraries(process);
  std::string xml = "<library-list-svr4 version=\"1.0\"";
  if (libraries.empty()) return xml + ">" + LoaderElement(process) + "</library-list-svr4>";
  xml += " main-lm=\"" + Hex(libraries.front().link_map) + "\">";
  for (const Library& library : std::span(libraries).subspan(1)) xml += LibraryElement(library);
  return xml + "</library-list-svr4>";
}

std::string SignalInfo(Session& session) {
  siginfo_t info{};
  if (session.now().kind() == debug::Cursor::Kind::kSignal) {
    info.si_signo = session.now().signal().signal;
    info.si_code = session.now().signal().code;
    if (IsFault(info))
      info.si_addr = reinterpret_cast<void*>(session.now().fault_address().value());
  }
  return {reinterpret_cast<const char*>(&info), sizeof info};
}

}  // namespace

std::string LibraryAttributes(const Library& library, const std::string& sysroot) {
  return "name=\"" + XmlPath(sysroot + SafePath(library.path)) + "\" lm=\"" +
         Hex(library.link_map) + "\" l_addr=\"" + Hex(library.bias) + "\" l_ld=\"" +
         Hex(library.dynamic_section) + "\"";
}

std::string ThreadName(Session& session, ThreadId thread) {
  return "p" + HexNumber(Raw(session.timeline().program().process)) + "." + HexNumber(Raw(thread));
}

std::optional<std::string> Document(Session& session, std::string_view object) {
  if (object == "features") return arch::TargetDescription();
  if (object == "exec-file") return SafePath(session.timeline().program().path);
  if (object == "threads") return Threads(session);
  if (object == "libraries-svr4") return Libraries(session);
  if (object == "siginfo") return SignalInfo(session);
  if (object != "auxv") return std::nullopt;
  const Bytes& vector = session.now().process().auxiliary_vector;
  return std::string(vector.begin(), vector.end());
}

std::string StopReply(Session& session) {
  using Reason = debug::Halt::Reason;
  const debug::Halt& halt = session.halt();
  const int signal = halt.reason == Reason::kSignal      ? session.signal()
                     : halt.reason == Reason::kInterrupt ? SIGINT
                                                         : SIGTRAP;
  std::string reply = "T" + HexDigits(std::string(1, static_cast<char>(GdbSignal(signal)))) +
                      "thread:" + ThreadName(session, halt.thread) + ";";
  if (halt.reason == Reason::kBreakpoint) reply += "swbreak:;";
  if (halt.reason == Reason::kStart) reply += "replaylog:begin;";
  if (halt.reason == Reason::kEnd) reply += "replaylog:end;";
  if (const auto& watchpoint = halt.watchpoint) {
    constexpr std::array kNames = {"watch:", "rwatch:", "awatch:"};
    reply += kNames[static_cast<size_t>(watchpoint->kind)] +
             HexNumber(watchpoint->range.start.value()) + ";";
  }
  return reply;
}

int GdbSignal(int signal) {
  constexpr std::array kClassic = {0,  1,  2,  3,  4,  5,   6,  10, 8,  9,  30,
                                   11, 31, 13, 14, 15, 143, 20, 19, 17, 18, 21,
                                   22, 16, 24, 25, 26, 27,  28, 23, 32, 12, 77};
  constexpr int kUnknown = 143;
  if (signal < 0 || signal > 64) return kUnknown;
  if (signal < std::ssize(kClassic)) return kClassic[signal];
  return signal == 64 ? 78 : signal + 12;
}

}  // namespace flakerec::gdb
