#include "recorder/cli/event_lines.h"

#include <sys/mman.h>
#include <sys/wait.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <nlohmann/json.hpp>
#include <span>

#include "recorder/os/hex.h"
#include "recorder/syscalls/buffered_calls.h"
#include "recorder/syscalls/names.h"
#include "recorder/x86/abi.h"
#include "recorder/x86/instruction.h"

namespace flakerec {
namespace {

using Json = nlohmann::ordered_json;

// In the order of their variants and enumerations.
constexpr std::array<const char*, std::variant_size_v<EventBody>> kEventKinds = {
    "exec",  "spawn",        "buffered_call", "syscall_entry", "syscall_exit", "instruction",
    "fault", "interruption", "signal",        "change",        "exit",         "end"};
constexpr std::array<const char*, std::variant_size_v<Effect>> kEffectKinds = {
    "write_memory", "set_registers", "set_vector_registers",
    "map",          "unmap",         "protect",
    "remap",        "advise",        "create_file",
    "write_file",   "resize_file",   "patch_code",
    "output",       "close_file",    "name_thread"};
constexpr std::array<const char*, std::variant_size_v<ExecutionPoint>> kPointKinds = {
    "unmoved", "before_syscall", "after_buffered_call", "state", "branches"};
static_assert(kEventKinds.back() != nullptr && kEffectKinds.back() != nullptr &&
              kPointKinds.back() != nullptr);
constexpr std::array kStreams = {"stdout", "stderr", "marks"};
constexpr std::array kEndReasons = {"test_ended", "test_stopped", "recording_stopped"};

// Addresses are strings, since many JSON readers round numbers to 53 bits.
void AddRange(AddressRange range, Json& json) {
  json["address"] = Hex(range.start);
  json["size"] = range.size;
}

void AddProtection(uint32_t protection, Json& json) {
  json["protection"] = std::string{(protection & PROT_READ) != 0 ? 'r' : '-',
                                   (protection & PROT_WRITE) != 0 ? 'w' : '-',
                                   (protection & PROT_EXEC) != 0 ? 'x' : '-'};
}

void AddResult(int64_t result, Json& json) {
  constexpr int64_t kMaxErrno = 4095;
  json["result"] = result;
  if (result >= 0 || result < -kMaxErrno) return;
  if (const char* name = strerrorname_np(static_cast<int>(-result))) json["error"] = name;
}

void AddWaitStatus(int wait_status, Json& json) {
  if (WIFSIGNALED(wait_status)) {
    json["signal"] = SignalName(WTERMSIG(wait_status));
  } else {
    json["exit_code"] = WEXITSTATUS(wait_status);
  }
}

void AddOutput(Stream stream, std::span<const uint8_t> bytes, Json& json) {
  constexpr size_t kMaxTextBytes = 256;
  json["stream"] = kStreams.at(static_cast<size_t>(stream) - 1);
  json["size"] = bytes.size();
  json["text"] = std::string(bytes.data(), bytes.data() + std::min(bytes.size(), kMaxTextBytes));
}

void Add(const effect::WriteMemory& write, Json& json) {
  AddRange({write.address, write.bytes.size()}, json);
}

void Add(const effect::SetRegisters& set, Json& json) {
  json["ip"] = Hex(set.registers.ip());
  json["sp"] = Hex(set.registers.sp());
}

void Add(const effect::SetVectorRegisters& /*set*/, Json& /*json*/) {}

void Add(const effect::Map& map, Json& json) {
  AddRange(map.range, json);
  AddProtection(map.protection, json);
  json["shared"] = map.shared;
  if (!map.file) return;
  json["file"] = Raw(*map.file);
  json["offset"] = map.file_offset;
}

void Add(const effect::Unmap& unmap, Json& json) { AddRange(unmap.range, json); }

void Add(const effect::Protect& protect, Json& json) {
  AddRange(protect.range, json);
  AddProtection(protect.protection, json);
}

void Add(const effect::Remap& remap, Json& json) {
  AddRange(remap.from, json);
  json["new_address"] = Hex(remap.to.start);
  json["new_size"] = remap.to.size;
}

void Add(const effect::Advise& advise, Json& json) {
  AddRange(advise.range, json);
  json["advice"] = advise.advice;
}

void Add(const effect::CreateFile& create, Json& json) {
  json["file"] = Raw(create.file);
  json["path"] = create.path;
  json["size"] = create.size;
  json["stored"] = create.stored;
}

void Add(const effect::WriteFile& write, Json& json) {
  json["file"] = Raw(write.file);
  json["offset"] = write.offset;
  json["size"] = write.bytes.size();
}

void Add(const effect::CloseFile& close, Json& json) { json["file"] = Raw(close.file); }

void Add(const effect::NameThread& naming, Json& json) {
  json["thread"] = Raw(naming.thread);
  json["text"] = naming.name;
}

void Add(const effect::ResizeFile& resize, Json& json) {
  json["file"] = Raw(resize.file);
  json["size"] = resize.size;
}

void Add(const effect::PatchCode& patch, Json& json) {
  AddRange({patch.address, patch.replacement.size()}, json);
  if (!patch.stub.is_null()) json["stub"] = Hex(patch.stub);
}

void Add(const effect::Output& output, Json& json) { AddOutput(output.stream, output.bytes, json); }

void Add(const event::Exec& exec, Json& json) {
  json["path"] = exec.path;
  json["former_thread"] = Raw(exec.former_thread);
}

void Add(const event::Spawn& spawn, Json& json) {
  json["parent"] = Raw(spawn.parent);
  json["process"] = Raw(spawn.process);
  json["shares_memory"] = spawn.shares_memory;
}

void Add(const event::BufferedCalls& /*calls*/, Json& /*json*/) {}

void Add(const event::SyscallEntry& entry, Json& json) {
  json["name"] = SyscallName(arch::SyscallNumber(entry.registers));
  for (const uint64_t argument : arch::SyscallArguments(entry.registers))
    json["arguments"].push_back(Hex(argument));
  json["ip"] = Hex(entry.registers.ip());
}

void Add(const event::SyscallExit& exit, Json& json) {
  json["name"] = SyscallName(exit.number);
  AddResult(exit.result, json);
}

void Add(const event::Instruction& trap, Json& json) {
  json["instruction"] = arch::Describe(trap.instruction).name;
  json["ip"] = Hex(trap.registers.ip());
}

void Add(const event::Fault& fault, Json& json) {
  json["signal"] = SignalName(fault.signal);
  json["code"] = fault.code;
  json["address"] = Hex(fault.address);
  json["ip"] = Hex(fault.registers.ip());
}

void Add(const event::Interruption& interruption, Json& json) {
  json["point"] = kPointKinds[interruption.point.index()];
  if (const auto* before = std::get_if<point::BeforeSyscall>(&interruption.point)) {
    json["ip"] = Hex(before->registers.ip());
  } else if (const auto* state = std::get_if<point::State>(&interruption.point)) {
    json["ip"] = Hex(state->registers.ip());
    json["changed_pages"] = state->memory.changed.size();
    json["sampled_pages"] = state->samples.size();
  } else if (const auto* branches = std::get_if<point::Branches>(&interruption.point)) {
    json["ip"] = Hex(branches->registers.ip());
    json["branches"] = branches->count;
  }
}

void Add(const event::Signal& signal, Json& json) {
  json["signal"] = SignalName(signal.signal);
  json["code"] = signal.code;
  json["handled"] = signal.handled;
}

void Add(const event::Change& /*change*/, Json& /*json*/) {}

void Add(const event::Exit& exit, Json& json) { AddWaitStatus(exit.wait_status, json); }

void Add(const event::End& end, Json& json) {
  json["reason"] = kEndReasons.at(static_cast<size_t>(end.reason));
  if (end.reason == event::EndReason::kTestEnded) AddWaitStatus(end.wait_status, json);
}

void Add(const BufferedCall& call, Json& json) {
  json["name"] = SyscallName(call.number);
  AddResult(call.result, json);
  if (call.time) json["time"] = *call.time;
  for (const BufferedChunk& chunk : call.chunks) {
    Json& effect = json["effects"].emplace_back();
    if (const auto stream = chunk.stream()) {
      effect["kind"] = "output";
      AddOutput(*stream, chunk.bytes, effect);
    } else {
      effect["kind"] = "write_memory";
      AddRange({chunk.address, chunk.bytes.size()}, effect);
    }
  }
}

std::string AsciiJson(const Json& json) {
  return json.dump(-1, ' ', true, Json::error_handler_t::replace);
}

// The JSON without its punctuation. Only strings from the test keep their quotes and escapes.
void AppendText(const Json& json, std::string& text) {
  const char* separator = "";
  if (json.is_array()) {
    text += '[';
    for (const Json& element : json) AppendText(element, text += std::exchange(separator, ", "));
    text += ']';
  } else if (json.is_object()) {
    for (const auto& [key, value] : json.get_ref<const Json::object_t&>()) {
      text += std::exchange(separator, " ");
      if (key != "event" && key != "kind" && key != "name") text += key + "=";
      if (key == "text" || key == "path") {
        text += AsciiJson(value);
      } else {
        AppendText(value, text);
      }
    }
  } else {
    text += json.is_string() ? json.get<std::string>() : AsciiJson(json);
  }
}

void AppendLine(const Json& json, LineStyle style, std::string& lines) {
  if (style == LineStyle::kJson) {
    lines += AsciiJson(json);
  } else {
    AppendText(json, lines);
  }
  lines += '\n';
}

}  // namespace

std::string EventLines(const Event& event, EventNumber number, LineStyle style) {
  Json start;
  start["event"] = Raw(number);
  start["thread"] = Raw(event.thread);
  start["kind"] = kEventKinds[event.body.index()];
  std::string lines;
  Json line = start;
  if (const auto* buffered = std::get_if<event::BufferedCalls>(&event.body)) {
    bool first = true;
    for (const BufferedCall& call : ParseBufferedCalls(buffered->records)) {
      if (!std::exchange(first, false)) AppendLine(std::exchange(line, start), style, lines);
      Add(call, line);
    }
  }
  // What belongs to the event as a whole goes on its last line.
  std::visit([&](const auto& body) { Add(body, line); }, event.body);
  if (event.memory) line["memory_check"] = true;
  for (const Effect& effect : event.effects) {
    Json& summary = line["effects"].emplace_back();
    summary["kind"] = kEffectKinds[effect.index()];
    std::visit([&](const auto& kind) { Add(kind, summary); }, effect);
  }
  AppendLine(line, style, lines);
  return lines;
}

}  // namespace flakerec
