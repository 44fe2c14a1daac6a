"""A real fix for some of the cases in bench/bugs: pieces of their text, and what replaces each."""

GUARD = "static std::mutex whole; const std::lock_guard all(whole);\n"

FIXES: dict[str, dict[str, str]] = {
    "OneIncrementEach": {"  ++hits;  // counts": GUARD + "  ++hits;"},
    "AtomicLoadThenStore": {"balance = balance + 10;": "balance += 10;"},
    "EmptyThenPop": {"    if (is_empty()) return;": GUARD + "    if (is_empty()) return;"},
    "WrongLock": {"mutexes[index == 0 ? 0 : 1]": "mutexes[0]"},
    "TornPairAmongTwenty": {"      low = 1;\n      InOrder();\n      high = -1;":
                            "      high = -1;\n      InOrder();\n      low = 1;"},
    "InsideTheStandardLibrary": {"{ cache[index] = index; }":
                                 "{\n" + GUARD + "cache[index] = index; }"},
    "InsideTheCLibrary": {"    strcpy(name.data(), own": GUARD + "    strcpy(name.data(), own"},
    "AfterLongSetUpInEachThread": {"    drawn[index] = ticket;":
                                   GUARD + "    drawn[index] = ticket;"},
    "SetAfterTheSpawn": {"std::atomic<const char*> setting = nullptr;":
                         'std::atomic<const char*> setting = "early";'},
    "MainPublishesTooEarly": {"  is_ready = true;\n  payload = 7;":
                              "  payload = 7;\n  is_ready = true;"},
    "SleepForAThread": {"std::this_thread::sleep_for(100ms);  // sleeps":
                        "while (!has_started) std::this_thread::sleep_for(1ms);"},
    "TightDeadline": {"answer.wait_for(50ms)": "answer.wait_for(60s)"},
    "SleepForAChildProcess": {"  std::this_thread::sleep_for(50ms);\n  char byte":
                              "  wait(nullptr);\n  char byte"},
    "UseAfterFree": {"[&] { delete current.exchange(nullptr); });":
                     "[&] { static std::unique_ptr<Session> kept(current.exchange(nullptr)); });"},
    "FreedOnceFlaggedDone": {"    own->is_done = true;\n    REQUIRE(own->session.state == 1);":
                             "    REQUIRE(own->session.state == 1);\n    own->is_done = true;"},
    "FreedTwice": {"    --references;\n    if (references == 0)": "    if (--references == 0)"},
    "NulledBetweenCheckAndUse": {"if (current != nullptr) current->state = 2;":
                                 "if (Session* own = current) own->state = 2;"},
    "FlagSetWithoutTheLock": {"        must_stop = true;":
                              "const std::lock_guard lock(mutex);\n        must_stop = true;"},
    "IfInPlaceOfWhile": {"if (items == 0) filled.wait": "while (items == 0) filled.wait"},
    "TheWrongWaiterWakes": {"% 3;\n    changed.notify_one();": "% 3;\n    changed.notify_all();"},
    "TransfersBothWays": {"first(from);\n    const std::lock_guard second(to);":
                          "first(*std::min(&from, &to));\n"
                          "    const std::lock_guard second(*std::max(&from, &to));"},
    "FivePhilosophers": {"left(forks[index])": "left(forks[index % 4])",
                         "right(forks[(index + 1) % 5])": "right(forks[std::min(index + 1, 4)])"},
    "StopsWhileInUse": {"        if (is_stopping) return;\n        ++users;":
                        "        ++users;\n        if (is_stopping) return;"},
    "SameValueAgain": {"  int Pop() {\n": "  int Pop() {\n" + GUARD},
}
