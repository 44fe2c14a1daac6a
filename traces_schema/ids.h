#pragma once

#include <cstdint>

namespace flakerec {

// A kernel thread id. A process goes by the id of its leading thread.
enum class ThreadId : int32_t {};

// A file, or a piece of shared memory, that some process of the trace maps.
enum class FileId : uint32_t {};

// An event's place in its trace, counted from 1.
enum class EventNumber : uint64_t {};

constexpr int32_t Raw(ThreadId id) { return static_cast<int32_t>(id); }
constexpr uint32_t Raw(FileId id) { return static_cast<uint32_t>(id); }
constexpr uint64_t Raw(EventNumber number) { return static_cast<uint64_t>(number); }

}  // namespace flakerec
