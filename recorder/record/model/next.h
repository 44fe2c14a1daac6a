#pragma once

#include <cstdint>

// A handler deals with one stop: it may read and change the thread, make calls in it and record
// events, but it leaves it stopped. It returns what is to happen next, and ThreadDriver does that.
namespace flakerec {

// Each names the phase that it leads to, if it changes that.
#define FLAKEREC_ACTIONS(X)                                                                \
  X(None)          /* The thread stays as it is. */                                        \
  X(KeepRunning)   /* Resume from a stop that has left nothing in the trace. */            \
  X(StartRunning)  /* kRunning: resume from a recorded place. It has its turn. */          \
  X(Continue)      /* StartRunning, or Yield if its slice is over. */                      \
  X(Yield)         /* kStopped: give up the turn at a recorded place, and queue for it. */ \
  X(Requeue)       /* Give up the turn and queue for it, to go on in the same phase. */    \
  X(Block)         /* Give up the turn. Something else will queue the thread. */           \
  X(Park)          /* Queue for the turn, and handle this stop again then. */              \
  X(RunUnrecorded) /* kRunning: resume a program that is not in the trace. */              \
  X(Listen)        /* Leave it to job control until the next report. */                    \
  X(TakeOverStop)  /* kRunning: it has run on the kernel thread that has stopped. */       \
  X(HandleSignal)  /* kRunning: the handler has brought it to another signal's stop. */    \
  X(DeliverSignal) /* kStopped: enter the handler of the signal, or die of it. */          \
  X(PrepareCall)   /* kEnteringCall: record the entry, and decide on the call. */          \
  X(EnterKernel)   /* kInCall: give the kernel the call. */                                \
  X(StayInKernel)  /* Resume as far as the next syscall stop. */                           \
  X(RestartCall)   /* kRestarting: resume, so that the kernel looks for signals. */        \
  X(ReenterKernel) /* kInCall: the kernel has restarted the call. */                       \
  X(TakeCallBack)  /* Put it back before its call, for a detach, and Yield. */             \
  X(MarkKilled)    /* kKilled. */                                                          \
  X(PrepareExit)   /* Record what it has done since its last event. */                     \
  X(Exit)          /* kExited: resume from the exit stop, and record that. */              \
  X(Detach)        /* kExited: stop tracing it. */                                         \
  X(DetachToDie)   /* The same, so that its fault can kill its process. */

enum class Action : uint8_t {
#define FLAKEREC_ENUMERATOR(name) k##name,
  FLAKEREC_ACTIONS(FLAKEREC_ENUMERATOR)
#undef FLAKEREC_ENUMERATOR
};

struct [[nodiscard]] Next {
  // NOLINTNEXTLINE(google-explicit-constructor): most answers are only an action.
  Next(Action what = Action::kNone, int with_signal = 0) : action(what), signal(with_signal) {}

  Action action;
  int signal;  // For an action that resumes the thread: what the kernel is to deliver.
};

}  // namespace flakerec
