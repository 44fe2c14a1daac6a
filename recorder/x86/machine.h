#pragma once

#include <elf.h>
#include <linux/audit.h>

#include "traces_schema/address.h"

// How the kernel and the file formats know this architecture. It depends on nothing else in this
// folder, so that the layers below can use it too.
namespace flakerec::arch {

inline constexpr uint32_t kAuditArch = AUDIT_ARCH_X86_64;  // In `seccomp_data`.
inline constexpr uint16_t kElfMachine = EM_X86_64;
inline constexpr Address kEndOfUserSpace{0x7ffffffff000};

}  // namespace flakerec::arch
