"""What `explain` should find in each failure. The labels are model-labelled, from the sources."""

import dataclasses

SCHEDULE = "race atomicity order"
# For a test with no flaw but a wrong expectation, it may also find nothing.
NONE = "deterministic"


@dataclasses.dataclass(frozen=True)
class Label:
    name: str  # A case of bench/bugs, or a program's source file.
    kinds: str  # Those of `explain --json` that are right.
    lines: tuple[str, ...]  # A piece of each line that is right. The finding must name one.
    words: str = ""  # It must say this too.
    flags: str = ""  # For a program's compiler.
    command: str = "{}"  # A shell's, in which the braces are the program.


def label(name: str, kinds: str, *lines: str, words: str = "", flags: str = "",
          command: str = "{}") -> Label:
    return Label(name, kinds, lines, words, flags, command)


OWN = [
    label("Bug.OneIncrementEach", "race", "++hits;", words="hits"),
    label("Bug.AtomicLoadThenStore", "atomicity", "balance = balance + 10"),
    label("Bug.EmptyThenPop", "atomicity order", "return queue.empty();", "queue.pop();"),
    label("Bug.WrongLock", "race", "value = before + 1;"),
    label("Bug.TornPairAmongTwenty", "race", "high = -1;", "low = 1;"),
    label("Bug.TwoStagesAmongTwenty", "atomicity order", "stages[stage] = 1;"),
    label("Bug.InsideTheStandardLibrary", "race", "cache[index] = index;"),
    label("Bug.InsideTheCLibrary", "race", "strcpy(name.data()"),
    label("Bug.AfterLongSetUpInEachThread", "race", "ticket = drawn[index] + 1;"),
    label("Bug.AfterManyLocksAndALargeHeap", "atomicity order", "return slots > 0;"),
    label("Bug.SeesAValueInPassing", "atomicity order", "state = 2;", "state = 1;"),
    label("Bug.ThreeSwitches", "atomicity order", "ping = 2;", "pong = 0;"),
    label("Bug.StopsWhileInUse", "atomicity order", "if (is_stopping) return;",
          "is_stopped = true;"),
    label("Bug.SameValueAgain", "atomicity order", "while (top >= 0 && !head_", "int top = head_;"),
    label("Bug.StealsTheLastItemToo", "atomicity order", "if (first >= bottom)", "--bottom"),
    label("Bug.SetAfterTheSpawn", "order", 'setting = "late";'),
    label("Bug.MainPublishesTooEarly", "race", "payload = 7;"),
    label("Bug.CheckerRunsLast", "order", "++done;"),
    label("Bug.SleepForAThread", "order delay", "// sleeps"),
    label("Bug.TightDeadline", "timeout", "answer.wait_for(50ms)"),
    label("Bug.SleepForAChildProcess", "failed_call delay", "REQUIRE(read(ends[0]",
          "sleep_for(50ms)"),
    label("Bug.UseAfterFree", "use_after_free", "delete current.exchange"),
    label("Bug.FreedOnceFlaggedDone", "use_after_free", "job.reset();"),
    label("Bug.FreedTwice", "atomicity", "if (references == 0)"),
    label("Bug.NulledBetweenCheckAndUse", "race", "// clears"),
    label("Bug.NobodyJoins", "order", "++done; }).detach()"),
    label("Bug.ExitsWhileMainDoes", "order", "is_over = true;"),
    label("Bug.FlagSetWithoutTheLock", "lost_wakeup order", "must_stop = true;",
          "changed.notify_one();"),
    label("Bug.IfInPlaceOfWhile", "atomicity order", "if (items == 0) filled.wait", "--items"),
    label("Bug.TheWrongWaiterWakes", "lost_wakeup order", "changed.notify_one();",
          "turn = (index + 1)"),
    label("Bug.TransfersBothWays", "deadlock", "// locks"),
    label("Bug.FivePhilosophers", "deadlock", "right(forks"),
    label("Bug.ReaderAndWriterCross", "deadlock", "second(journal)"),
    label("Frequent.MillionIncrements", "race", "count = count + 1;"),
    label("Frequent.IncrementsInOneInstruction", "race", "incl %0"),
    label("Frequent.BrieflyAfterASpin", "race", "count = count + 1;"),
    label("Frequent.BrieflyAfterABarrier", "race", "count = count + 1;"),
    label("Frequent.CheckThenActInALoop", "atomicity", "left = seen - 1;"),
    label("Frequent.StartInOrder", "order", "next++ == index"),
    label("Certain.LostUpdateOfAField", "race", "account->balance = before", words="balance"),
    label("Certain.LostUpdateLongBefore", "race", "counts[5] = seen + 1;"),
    label("Certain.LostUpdateAfterHandOffs", "race", "finished = seen + 1;"),
    label("Certain.ReadBesideAnotherReader", "order", "version = 2;"),
    label("Certain.MadeTwice", "atomicity", "if (is_made) return;", words="is_made"),
    label("Certain.SleepsForALogger", "order", "sleep_for(std::chrono::milliseconds(10))"),
    label("Certain.ClosedBeforeTheAppend", "order", "is_open = false;", words="is_open"),
    label("Certain.CopiedWhileBeingFilled", "race", "memcpy(copy.data()"),
    label("Certain.FreedUnderAReader", "use_after_free", "request.reset();"),
    label("Certain.DestroyedUnderAReader", "race use_after_free", "~Service()"),
    label("Certain.NotifiedBeforeTheWait", "lost_wakeup", "started.notify_one();"),
    label("Certain.StopIsUndone", "order", "is_running = true;", words="is_running"),
    label("Certain.ClosedUnderAReader", "closed_descriptor", "close(file);", words="EBADF"),
    label("Certain.AnswerComesLate", "timeout", "answer.wait_for(std::chrono", words="ms"),
    label("Certain.PredicateTimesOut", "timeout", "changed.wait_for(lock", words="ms"),
    label("Certain.WrongSumOfGuardedParts", NONE),
    label("Certain.WrongAnswerOfAFuture", NONE),
    label("Certain.PortInUse", "failed_call", "REQUIRE(bind(socket(", words="EADDRINUSE"),
    label("Certain.FileIsMissing", "failed_call", "std::ifstream settings", words="settings.ini"),
    label("Certain.FolderIsThereAlready", "failed_call", "mkdir(", words="EEXIST"),
    label("Certain.WaitIsInterrupted", "failed_call", "poll(nullptr", words="SIGALRM"),
    label("Certain.MessageComesInParts", "short_call", "REQUIRE(read(ends[0], message"),
    label("Certain.PollTimesOut", "timeout", "poll(&answer", words="15 ms"),
    label("Certain.TakesTooLong", "clock", "now() - start"),
    label("Certain.YearHasMovedOn", "clock", "now = time(nullptr)", words="UTC"),
    label("Certain.UnluckyDraw", "random", "generator(device())"),
    label("Certain.ListingIsNotSorted", "listing", "directory_iterator("),
    label("Certain.FieldIsNeverSet", "uninitialized", "new Tally;"),
    label("Certain.RunnerForksTheCase", "failed_call", "chdir(", words="ENOENT"),
    label("Certain.SimplyWrong", NONE),
]

# For `--programs`: flakes of the kinds in public reports, which are kept outside this repository.
OUTSIDE = [
    label("address_and_race.cc", "race", "by_address = by_address + 1", "shards[0] = shards[0]"),
    label("asio_no_strand.cc", "race", "queued_ = offset + bytes", words="queued_"),
    label("cancel_before_spin.cc", "order", "// BUG", words="running_"),
    label("child_reads_closed_fd.cc", "closed_descriptor", "// BUG"),
    label("cpu_count.cc", "identity data", "hardware_concurrency"),
    label("deadlock_wording.cc", "deadlock hang", "never.get_future()"),
    label("deep_retries.cc", "atomicity order", "bool Bump()"),
    label("dir_order.cc", "listing", "// BUG", command="SECOND=$RANDOM.conf {}"),
    label("eintr_sigchld.cc", "failed_call", "// BUG", words="SIGCHLD"),
    label("hang_beside_idle_poller.cc", "hang deadlock", "// BUG"),
    label("helper_heavy.cc", "race", "tickets = mine + 1", words="tickets"),
    label("locked_is_no_race.cc", "atomicity order", "funded = true"),
    label("lone_stall.cc", "clock", "- lease_start"),
    label("never_resumed.cc", "atomicity order", "checksum = v * 31", words="checksum"),
    label("omp_shared_temp.cc", "race", "for (column = 0", words="column", flags="-fopenmp"),
    label("order_only.cc", "order", "open_ = false", words="open_"),
    label("pool_wait_idle.cc", "order", "// BUG"),
    label("port_collision.cc", "failed_call", "// BUG", words="23871",
          command="{} --gtest_filter=*One & {} --gtest_filter=*Two && wait $!"),
    label("slow_deadline.cc", "timeout", "reply.wait_for", command="DEADLINE_MS=10 {}"),
    label("slow_shrink.cc", "race", "opened = opened + 1", words="opened"),
    label("store_buffer.cc", SCHEDULE, "r[i].work.store", "r[i].asleep.store"),
    label("test_order.cc", "test_order", "// BUG", words="seed",
          command="{} --gtest_shuffle --gtest_random_seed=$RANDOM"),
    label("time_of_day.cc", "clock", "time(nullptr)"),
    label("tsan_notify.cc", "sanitizer", "// BUG", flags="-fsanitize=thread"),
    label("uninit_flag.cc", "uninitialized", "new Route"),
]
