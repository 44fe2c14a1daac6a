#include "recorder/history/history_builder.h"

#include <sys/syscall.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <stdexcept>
#include <utility>

#include "recorder/history/thinning.h"
#include "recorder/x86/abi.h"
#include "recorder/x86/register_roles.h"

namespace flakerec::history {
namespace {

using Kind = Step::Kind;
using Exit = arch::Translation::Exit;

constexpr size_t kMostSteps = 6'000'000;  // 200 MB

template <class Values>
Values ValuesAt(const uint64_t* words) {
  Values values;
  std::memcpy(&values, words, sizeof values);
  return values;
}

}  // namespace

HistoryBuilder::HistoryBuilder(History& history) : history_(history), contexts_(history.contexts) {
  // Untouched pages cost nothing, whereas growing would copy them.
  history.steps.reserve(kMostSteps * 3 / 2);
}

void HistoryBuilder::Select(ThreadId thread) {
  const auto [found, is_new] = thread_indexes_.try_emplace(thread, history_.threads.size());
  if (is_new && history_.threads.size() == UINT16_MAX)
    throw std::runtime_error("the test has too many threads to be traced");
  thread_ = found->second;
  awaits_destination_ = false;
  if (!is_new) return;
  history_.threads.push_back({thread, Address()});
  activities_.push_back({{CallStack(contexts_)}});
}

Step& HistoryBuilder::Add(Kind kind, Address address, uint64_t size, uint32_t index) {
  awaits_destination_ = false;
  return history_.steps.emplace_back(
      Step{address, static_cast<uint32_t>(std::min<uint64_t>(size, UINT32_MAX)), index,
           activity().stack.context(), 0, thread_, kind});
}

void HistoryBuilder::Add(ThreadId thread, Kind kind, Address address) {
  const ThreadIndex running = thread_;
  Select(thread);
  Add(kind, address);
  thread_ = running;
}

void HistoryBuilder::BeginRun(ThreadId thread, const Registers& registers, EventNumber event,
                              Bytes records) {
  Select(thread);
  history_.threads[thread_].thread_pointer = arch::ThreadPointer(registers);
  ++run_;
  event_ = event;
  records_ = std::move(records);
  calls_ = ParseBufferedCalls(records_);
  Add(Kind::kRun, Address(Raw(event)));
}

void HistoryBuilder::LoseTrack() {
  Add(Kind::kLostTrack).follows_gap = true;
  activity() = {CallStack(contexts_)};
  run_ = 0;
}

void HistoryBuilder::Arrive(Address address) {
  if (std::exchange(awaits_destination_, false)) history_.steps.back().address = address;
  activity().stack.Arrive(address);
}

void HistoryBuilder::ReadLog(const std::deque<Block>& blocks, std::span<const uint64_t> log) {
  visits_.resize(history_.operations.size());
  for (size_t at = 0; at < log.size();) {
    if (log[at] >= blocks.size() || blocks[log[at]].words > log.size() - at)
      throw std::runtime_error("the test has overwritten the log of its instructions");
    const Block& block = blocks[log[at]];
    if (!block.is_buffers) {
      ReadOperations(block, &log[at], block.entries.size());
      ReadExit(block, &log[at + block.exit_word]);
    }
    at += block.words;
  }
  MakeRoom();
}

void HistoryBuilder::ReadBrokenRecord(const Block& block, std::span<const uint64_t> record,
                                      size_t operations) {
  if (!block.is_buffers) ReadOperations(block, record.data(), operations);
}

void HistoryBuilder::ReadOperations(const Block& block, const uint64_t* record, size_t count) {
  Arrive(block.start);
  Activity& now = activity();
  if (const Address jump = std::exchange(now.after_jump, Address());
      !jump.is_null() && block.is_trampoline && now.library.role == Role::kNone)
    now.stack.TailCall(now.latest_jump.stack_pointer, jump);
  if (std::exchange(now.returns_from_hidden_code, false) && !block.is_hidden)
    Add(Kind::kLibraryReturn);
  if (block.role != Role::kNone && now.library.role == Role::kNone) EnterLibrary(block.role);
  now.is_in_hidden_code = block.is_hidden;
  const Role role = now.library.role;
  const bool is_shown = !block.is_hidden && role == Role::kNone;
  const bool shows_stores = role == Role::kNone || role == Role::kSetUp || role == Role::kJoin ||
                            role == Role::kAllocateUnseen;
  const uint64_t thread_pointer = history_.threads[thread_].thread_pointer.value();
  const uint32_t context = now.stack.context();
  for (const Block::Entry& entry : std::span(block.entries).first(count)) {
    VisitCount& visit = visits_[entry.instruction];
    if (entry.operation == entry.instruction)
      visit = {run_, visit.run == run_ ? visit.count + 1 : 1};
    const arch::Operation& operation = history_.operations[entry.operation];
    if (!is_shown && !(shows_stores && operation.stores && !operation.is_in_frame)) continue;
    const Address address((entry.word != 0 ? record[entry.word] : 0) + entry.displacement +
                          (entry.is_thread_local ? thread_pointer : 0));
    const uint64_t size = operation.size * (entry.count_word != 0 ? record[entry.count_word] : 1);
    history_.steps.push_back({address, static_cast<uint32_t>(std::min<uint64_t>(size, UINT32_MAX)),
                              entry.operation, context, run_ != 0 ? visit.count : 0, thread_,
                              is_shown ? Kind::kOperation : Kind::kHiddenWrite});
    awaits_destination_ = operation.kind == arch::Operation::Kind::kBranch;
  }
}

void HistoryBuilder::ReadExit(const Block& block, const uint64_t* values) {
  if (block.exit == Exit::kPlain) return;
  if (block.exit == Exit::kBufferEntry)
    return AddBufferedCall(block, ValuesAt<arch::BufferEntryValues>(values));
  Activity& now = activity();
  now.latest_jump = ValuesAt<arch::JumpValues>(values);
  const uint64_t stack_pointer = now.latest_jump.stack_pointer;
  const bool is_in_library = now.library.role != Role::kNone;
  if (block.exit == Exit::kCall) {
    if (!block.is_hidden && !is_in_library && !history_.Loads(history_.steps.size() - 1))
      history_.steps.back().address = Address(stack_pointer);
    now.stack.Call(stack_pointer, block.end);
  } else if (block.exit == Exit::kJump) {
    now.stack.Jump(stack_pointer);
    if (!block.is_trampoline && !block.is_hidden) now.after_jump = block.end;
  } else {
    if (is_in_library && now.stack.depth() == now.library.depth)
      LeaveLibrary(now.latest_jump.first);
    now.returns_from_hidden_code = block.is_hidden && !is_in_library;
    now.stack.Return(stack_pointer);
  }
  if (now.stack.depth() < now.library.depth) now.library = {};
}

void HistoryBuilder::EnterLibrary(Role role) {
  Activity& now = activity();
  const Address first(now.latest_jump.first);
  switch (role) {
    case Role::kThrow:
      Add(Kind::kThrow);
      return;
    case Role::kFree:
      if (!first.is_null()) Add(Kind::kFree, first);
      break;
    case Role::kUnlock:
      Add(Kind::kUnlock, first);
      break;
    case Role::kWait:
      Add(Kind::kWait, first);
      Add(Kind::kUnlock, Address(now.latest_jump.second));
      break;
    case Role::kNotify:
      Add(Kind::kNotify, first);
      break;
    case Role::kPost:
    case Role::kBarrier:
      Add(Kind::kPost, first);
      break;
    case Role::kDestroy:
      Add(Kind::kDestroy, first);
      break;
    default:
      break;
  }
  now.library = {role, now.stack.depth(), now.latest_jump};
}

void HistoryBuilder::LeaveLibrary(uint64_t result) {
  const auto [role, depth, entry] = std::exchange(activity().library, {});
  const Address first(entry.first);
  const Address block(result);
  const bool has_succeeded = static_cast<int32_t>(result) == 0;
  if (role == Role::kReallocate && !first.is_null() && !block.is_null()) Add(Kind::kFree, first);
  if (role == Role::kAllocate) Add(Kind::kAllocate, block, entry.first);
  if (role == Role::kAllocateAligned) Add(Kind::kAllocate, block, entry.second);
  if (role == Role::kAllocateArray) Add(Kind::kAllocateFilled, block, entry.first * entry.second);
  if (role == Role::kReallocate) Add(Kind::kAllocateFilled, block, entry.second);
  if (role == Role::kAllocateUnseen) Add(Kind::kAllocateFilled);
  if (role == Role::kLock && has_succeeded) Add(Kind::kLock, first);
  if (role == Role::kWait) Add(Kind::kLock, Address(entry.second));
  if (role == Role::kWait && has_succeeded) Add(Kind::kWoken, first);
  if ((role == Role::kTake && has_succeeded) || role == Role::kBarrier) Add(Kind::kPassed, first);
  if (role == Role::kJoin && has_succeeded) Add(Kind::kJoined, first);
  Add(Kind::kLibraryReturn);
}

uint32_t HistoryBuilder::BeginSyscall(Syscall call) {
  call.is_internal = activity().is_in_hidden_code || activity().library.role != Role::kNone;
  call.place.thread = history_.threads[thread_].id;
  history_.syscalls.push_back(call);
  return Add(Kind::kSyscall, {}, 0, history_.syscalls.size() - 1).index;
}

void HistoryBuilder::AddKernelWrite(uint32_t call, Address address,
                                    std::span<const uint8_t> bytes) {
  auto& output = history_.syscalls[call].output;
  if (history_.steps.back().kind != Kind::kKernelWrite && !bytes.empty())
    std::memcpy(output.data(), bytes.data(), std::min(bytes.size(), sizeof output));
  Add(Kind::kKernelWrite, address, bytes.size(), call);
}

void HistoryBuilder::AddBufferedCall(const Block& block, const arch::BufferEntryValues& values) {
  const auto call = std::ranges::lower_bound(calls_, values.cursor % preload::kOneSpinTurn, {},
                                             &BufferedCall::offset);
  if (call == calls_.end() || call->number == preload::kSpinNumber) return;
  const uint32_t index = BeginSyscall(
      {call->number,
       values.arguments,
       call->result,
       {},
       call->number == preload::kTimestampNumber ? arch::kTimestampRegisters
                                                 : arch::kResultRegister,
       block.start,
       {EventNumber{Raw(event_) - 1}, static_cast<size_t>(call - calls_.begin() + 1)}});
  Add(Kind::kSyscallReturn, {}, 0, index);
  if (call->time) {
    AddKernelWrite(index, Address(values.arguments[call->number == SYS_clock_gettime ? 1 : 0]),
                   call->first_bytes());
  }
  for (const BufferedChunk& chunk : call->chunks) {
    if (!chunk.stream()) AddKernelWrite(index, chunk.address, chunk.bytes);
  }
}

void HistoryBuilder::ReadEvent(const Event& event, EventNumber number, const Registers& before) {
  const auto* spawn = std::get_if<event::Spawn>(&event.body);
  if (spawn != nullptr) {
    Select(spawn->parent);
    thread_indexes_.erase(event.thread);
  }
  const ThreadIndex parent = thread_;
  Select(event.thread);
  if (spawn != nullptr) Add(Kind::kSpawn, {}, 0, parent);
  std::optional<uint32_t> call;
  if (const auto* entry = std::get_if<event::SyscallEntry>(&event.body)) {
    const auto arguments = arch::SyscallArguments(entry->registers);
    activity().syscall = BeginSyscall({arch::SyscallNumber(entry->registers),
                                       {arguments[0], arguments[1], arguments[2], arguments[3]},
                                       std::nullopt,
                                       {},
                                       arch::kResultRegister,
                                       entry->registers.ip(),
                                       {number}});
  } else if (const auto* exit = std::get_if<event::SyscallExit>(&event.body)) {
    call = std::exchange(activity().syscall, std::nullopt);
    if (exit->number == SYS_rt_sigreturn && activities_[thread_].size() > 1) {
      activities_[thread_].pop_back();
      Add(Kind::kSignalReturn);
    } else if (call) {
      history_.syscalls[*call].result = exit->result;
      history_.syscalls[*call].place.event = number;
      Add(Kind::kSyscallReturn, {}, 0, *call);
    }
  } else if (const auto* signal = std::get_if<event::Signal>(&event.body)) {
    Add(Kind::kSignal, Address(Raw(number)), signal->handled ? 1 : 0, signal->signal);
    if (signal->handled) activities_[thread_].push_back({CallStack(contexts_)});
  } else if (const auto* trapped = std::get_if<event::Instruction>(&event.body)) {
    using enum arch::TrappedDescription::Reads;
    const auto reads = arch::Describe(trapped->instruction).reads;
    const auto* after =
        event.effects.empty() ? nullptr : std::get_if<effect::SetRegisters>(&event.effects.front());
    if (reads != kCpu && after != nullptr) {
      Add(Kind::kSyscallReturn, {}, 0,
          BeginSyscall({reads == kClock ? uint64_t{preload::kTimestampNumber} : SYS_getrandom,
                        {},
                        0,
                        {},
                        arch::ChangedRegisters(before, after->registers),
                        before.ip(),
                        {number}}));
    }
  }
  ReadEffects(event, call);
}

void HistoryBuilder::ReadEffects(const Event& event, std::optional<uint32_t> call) {
  for (const Effect& effect : event.effects) {
    if (const auto* map = std::get_if<effect::Map>(&effect))
      Add(Kind::kAllocateFilled, map->range.start, map->range.size, 1);
    const auto* write = std::get_if<effect::WriteMemory>(&effect);
    if (write == nullptr) continue;
    if (call) {
      AddKernelWrite(*call, write->address, write->bytes);
    } else {
      const bool is_alone =
          event.effects.size() == 1 && std::holds_alternative<event::Change>(event.body);
      Add(is_alone ? Kind::kStaleValue : Kind::kHiddenWrite, write->address, write->bytes.size());
    }
  }
}

void HistoryBuilder::EndReplay() {
  history_.end_of_replay = floor_ = thinned_end_ = history_.steps.size();
}

void HistoryBuilder::MakeRoom() {
  const size_t most = floor_ == 0 ? kMostSteps : kMostSteps / 6;
  std::vector<Step>& steps = history_.steps;
  if (steps.size() - floor_ <= most) return;
  thinned_end_ =
      Thin(history_, thinned_end_, std::max<size_t>(thinned_end_, steps.size() - most / 3));
  if (thinned_end_ - floor_ <= most / 2) return;
  // Each part has had its own last stores.
  thinned_end_ = Thin(history_, floor_, thinned_end_);
  if (thinned_end_ - floor_ <= most / 3) return;
  StepIndex end = thinned_end_ - most / 4;
  // The run that is cut keeps its first step, which names it.
  const auto run = history_.Latest(end, steps[end].thread, Kind::kRun);
  if (run && *run >= floor_) steps[--end] = steps[*run];
  steps.erase(steps.begin() + floor_, steps.begin() + end);
  thinned_end_ -= end - floor_;
  history_.is_whole &= floor_ != 0;
}

}  // namespace flakerec::history
