#pragma once

#include <csignal>
#include <cstddef>

#include "preload/layout.h"
#include "recorder/tracee/code_patches.h"
#include "traces_schema/address.h"
#include "traces_schema/registers.h"

// The syscall buffer of a process, seen from outside.
namespace flakerec {

inline constexpr AddressRange kBufferRange =
    AddressRange::Between(Address(preload::kCodeAddress), Address(preload::kEndAddress));
inline constexpr AddressRange kBufferCodeRange =
    AddressRange::Between(Address(preload::kCodeAddress), Address(preload::kDataAddress));
inline constexpr AddressRange kBufferDataRange =
    AddressRange::Between(Address(preload::kDataAddress), Address(preload::kEndAddress));

inline constexpr Address kInjectionInstruction{preload::kInjectionAddress};
// Room for an injected call's arguments, at the end of the buffer's stack that is never reached.
inline constexpr Address kInjectionData{preload::kDataAddress};
inline constexpr Address kSavedStateAddress{preload::kControlAddress};
inline constexpr Address kSettingsAddress{preload::kControlAddress +
                                          offsetof(preload::Control, settings)};
inline constexpr Address kProgressAddress{preload::kControlAddress +
                                          offsetof(preload::Control, progress)};
inline constexpr Address kRecordsAddress{preload::kRecordsAddress};

// Of the code in this build. A trace may carry other code.
preload::Landmarks BufferLandmarks();

// What the buffer's code has saved of the thread that is in it.
struct BufferedThread {
  preload::SavedState saved;
  Address trap;  // See preload::kTrapAddress.
};
BufferedThread ReadBufferedThread(const Memory& memory);

// The program's registers for such a thread: after the syscall or instruction if that has been
// made, and otherwise at it.
Registers ProgramRegisters(const BufferedThread& thread, Registers current,
                           const CodePatches& patches);

// A fault of an instruction that has been copied into a stub, as it would be in the program.
void MoveFaultToProgram(const CodePatches& patches, Registers& registers, siginfo_t& fault);

}  // namespace flakerec
