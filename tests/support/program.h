// All that a test program includes. It uses C headers only, so that a hundred of them build and
// lint in moments.
#pragma once

#include "tests/support/atomic.h"
#include "tests/support/check.h"
#include "tests/support/files.h"
#include "tests/support/memory.h"
#include "tests/support/posix.h"
#include "tests/support/processes.h"
#include "tests/support/seccomp.h"
#include "tests/support/signals.h"
#include "tests/support/threads.h"
