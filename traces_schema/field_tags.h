#pragma once

#include <cstddef>
#include <cstdint>
#include <tuple>

#include "traces_schema/event.h"
#include "traces_schema/trace_header.h"

// Binds each struct of a trace to its message in trace.proto: a tag for each field and each kind,
// and a number for each constant. The order of a struct or a variant thus means nothing to the
// format. Whatever is added to one and not listed here fails to compile.
//
// Released traces hold these numbers, so never change or reuse one.
namespace flakerec::schema {

template <uint32_t kFieldTag, auto kFieldMember>
struct Field {
  static constexpr uint32_t kTag = kFieldTag;
  static constexpr auto kMember = kFieldMember;
  const char* name;
};

template <typename Struct>
struct Message;

// Calls `visit(field, member)` for each field of a message.
template <typename Struct, typename Visitor>
void ForEachField(Struct& value, const Visitor& visit) {
  std::apply([&](auto... field) { (visit(field, value.*field.kMember), ...); },
             Message<std::remove_const_t<Struct>>::kFields);
}

struct AnyMember {
  template <typename Member>
  operator Member() const;  // NOLINT(google-explicit-constructor): stands in for any initializer.
};

// A plain struct has as many members as it takes initializers.
template <typename Struct, typename... Initializers>
constexpr size_t CountMembers() {
  if constexpr (requires { Struct{Initializers{}..., AnyMember{}}; }) {
    return CountMembers<Struct, Initializers..., AnyMember>();
  } else {
    return sizeof...(Initializers);
  }
}

// clang-format off
// `tag` is the struct's own, as one kind of a variant.
#define KIND(tag, Struct, ...)                                                      \
  template <> struct Message<Struct> {                                              \
    using Self = Struct;                                                            \
    static constexpr uint32_t kKindTag = tag;                                       \
    static constexpr const char* kName = #Struct;                                   \
    static constexpr auto kFields = std::make_tuple(__VA_ARGS__);                   \
    static_assert(std::tuple_size_v<decltype(kFields)> == CountMembers<Struct>(),   \
                  "give each member of " #Struct " a tag, here and in trace.proto"); \
  }
#define MESSAGE(Struct, ...) KIND(0, Struct, __VA_ARGS__)
#define FIELD(tag, member) Field<tag, &Self::member>{#member}
// Defines NameOf, which is null for an unknown number. -Wswitch finds a constant that is left out.
#define ENUM(Enum, constants) \
  constexpr const char* NameOf(Enum value) { switch (value) { constants } return nullptr; }
#define CONSTANT(number, name) \
  case decltype(value)::name: static_assert(decltype(value)::name == decltype(value){number}); return #name;

MESSAGE(TraceHeader, FIELD(1, format), FIELD(2, oldest_release), FIELD(3, architecture),
        FIELD(4, buffer_layout));
MESSAGE(Event, FIELD(1, thread), FIELD(2, body), FIELD(3, effects), FIELD(4, memory),
        FIELD(5, run_milliseconds));

KIND(1, event::Exec, FIELD(1, path), FIELD(2, former_thread));
KIND(2, event::Spawn, FIELD(1, parent), FIELD(2, process), FIELD(3, shares_memory));
KIND(3, event::BufferedCalls, FIELD(1, records));
KIND(4, event::SyscallEntry, FIELD(1, registers));
KIND(5, event::SyscallExit, FIELD(1, number), FIELD(2, result));
KIND(6, event::Instruction, FIELD(1, instruction), FIELD(2, registers));
KIND(7, event::Fault, FIELD(1, signal), FIELD(2, code), FIELD(3, address), FIELD(4, registers));
KIND(8, event::Interruption, FIELD(1, point));
KIND(9, event::Signal, FIELD(1, signal), FIELD(2, code), FIELD(3, handled));
KIND(10, event::Change);
KIND(11, event::Exit, FIELD(1, wait_status));
KIND(12, event::End, FIELD(1, reason), FIELD(2, wait_status));

KIND(1, effect::WriteMemory, FIELD(1, address), FIELD(2, bytes));
KIND(2, effect::SetRegisters, FIELD(1, registers));
KIND(3, effect::SetVectorRegisters, FIELD(1, registers));
KIND(4, effect::Map, FIELD(1, range), FIELD(2, protection), FIELD(3, shared), FIELD(4, file),
     FIELD(5, file_offset));
KIND(5, effect::Unmap, FIELD(1, range));
KIND(6, effect::Protect, FIELD(1, range), FIELD(2, protection));
KIND(7, effect::Remap, FIELD(1, from), FIELD(2, to), FIELD(3, keep_source));
KIND(8, effect::Advise, FIELD(1, range), FIELD(2, advice));
KIND(9, effect::CreateFile, FIELD(1, file), FIELD(2, path), FIELD(3, size), FIELD(4, stored));
KIND(10, effect::WriteFile, FIELD(1, file), FIELD(2, offset), FIELD(3, bytes));
KIND(11, effect::ResizeFile, FIELD(1, file), FIELD(2, size));
KIND(12, effect::PatchCode, FIELD(1, address), FIELD(2, original), FIELD(3, replacement),
     FIELD(4, stub));
KIND(13, effect::Output, FIELD(1, stream), FIELD(2, source), FIELD(3, bytes));
KIND(14, effect::CloseFile, FIELD(1, file));
KIND(15, effect::NameThread, FIELD(1, thread), FIELD(2, name));

KIND(1, point::Unmoved);
KIND(2, point::BeforeSyscall, FIELD(1, registers));
KIND(3, point::AfterBufferedCall);
KIND(4, point::State, FIELD(1, registers), FIELD(2, vector_registers), FIELD(3, code),
     FIELD(4, memory), FIELD(5, samples), FIELD(6, basis));
KIND(5, point::Branches, FIELD(1, count), FIELD(2, registers));

MESSAGE(Registers, FIELD(1, values));
MESSAGE(VectorRegisters, FIELD(1, parts));
MESSAGE(AddressRange, FIELD(1, start), FIELD(2, size));
MESSAGE(PageHash, FIELD(1, page), FIELD(2, hash), FIELD(3, sum));
MESSAGE(MemoryDigest, FIELD(1, changed), FIELD(2, dropped));
MESSAGE(PageContents, FIELD(1, page), FIELD(2, bytes));

ENUM(TrappedInstruction, CONSTANT(0, kRdtsc) CONSTANT(1, kRdtscp) CONSTANT(2, kCpuid)
     CONSTANT(3, kXgetbv) CONSTANT(4, kRdrand) CONSTANT(5, kRdseed) CONSTANT(6, kRdpid) CONSTANT(7, kSpin))
ENUM(event::EndReason, CONSTANT(0, kTestEnded) CONSTANT(1, kTestStopped) CONSTANT(2, kRecordingStopped))
ENUM(Stream, CONSTANT(1, kStdout) CONSTANT(2, kStderr) CONSTANT(3, kMarks))
ENUM(point::State::Basis, CONSTANT(0, kAllMemory) CONSTANT(1, kEndlessLoop) CONSTANT(2, kSamples))
// clang-format on

#undef KIND
#undef MESSAGE
#undef FIELD
#undef ENUM
#undef CONSTANT

}  // namespace flakerec::schema
