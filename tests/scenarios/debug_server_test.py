"""`flakerec serve`: the protocol itself, and GDB's machine interface as an IDE uses it."""

import json
import os
import random
import re
import socket
import subprocess

from driver.flakerec import captures_in
from driver.gdb import GdbScenario, Remote, line_of
from driver.process import PATIENCE_SECONDS, clean_environment
from driver.schemas import ROOT

MEMORY_COMPARED = 1 << 17


def thread_of(stop: str) -> str:
    return stop.partition("thread:")[2].partition(";")[0]


def state_of(remote: Remote) -> dict[str, str]:
    """The stopped thread, its registers, and both ends of each run of writable memory."""
    thread = thread_of(remote.ask("?"))
    remote.ask(f"Hg{thread}")
    state = {"thread": thread, "registers": remote.ask("g")}
    stack_pointer = int.from_bytes(bytes.fromhex(remote.ask("p7")), "little")
    state["stack"] = remote.ask(f"m{stack_pointer - 1024:x},1000")
    descriptor = remote.ask(f"vFile:open:{b'/proc/1/maps'.hex()},0,0")[1:]
    listing = remote.ask(f"vFile:pread:{descriptor},10000,0").split(";", 1)[1]
    remote.ask(f"vFile:close:{descriptor}")
    # Linux merges neighbours or not, depending on which copy of the replay this is.
    ranges: list[list[int]] = []
    for start, end in re.findall(r"(?m)^(\w+)-(\w+) rw", listing):
        if not ranges or ranges[-1][1] != int(start, 16):
            ranges.append([int(start, 16), 0])
        ranges[-1][1] = int(end, 16)
    for start, end in ranges:
        size = min(end - start, MEMORY_COMPARED)
        for address in {start, end - size}:
            state[f"{address:x}"] = remote.ask(f"m{address:x},{size:x}")
    return state


def differences(first: dict[str, str], second: dict[str, str]) -> list[str]:
    found = []
    for name in first | second:
        was, now = first.get(name, ""), second.get(name, "")
        if was != now:
            start = len(os.path.commonprefix([was, now])) // 16 * 16
            found.append(f"{name}+{start // 2}: {was[start:][:16]} and {now[start:][:16]}")
    return found


class SteppingPropertyTest(GdbScenario):
    def check_steps_return(self, program: str, *options: str) -> None:
        self.record([self.built / "programs" / program], "--keep", "always", *options)
        events = self.flakerec.events(captures_in(self.out)[0])
        first = next(event["event"] for event in events if event["kind"] == "spawn")
        choose = random.Random(f"{program} {os.environ.get('STEP_SEED')}")
        remote = self.connect(self.serve())
        # Another thread's signal would end a step early, and in that thread.
        remote.ask("QPassSignals:" + ";".join(f"{number:x}" for number in range(1, 80)))
        for _ in range(int(os.environ.get("STEP_ROUNDS", "6"))):
            event, count = choose.randint(first, events[-1]["event"]), choose.randint(1, 150)
            remote.monitor(f"event {event}")
            thread = thread_of(remote.ask("?"))
            for _ in range(choose.randint(0, 60)):
                stop = remote.ask(f"vCont;s:{thread};c")
                thread = thread_of(stop)
            # The last event that this process has run for is followed by no step.
            if "replaylog" in remote.ask("?") + remote.ask(f"vCont;s:{thread};c"):
                continue
            before = state_of(remote)
            places: list[str] = []
            while len(places) < count and "replaylog" not in remote.ask("bs"):
                places.append(remote.ask("p10"))
            self.assertTrue(not places or differences(state_of(remote), before))
            for left, place in reversed(list(enumerate(places))):
                self.assertEqual(remote.ask("p10"), place, f"{left} steps before event {event}")
                remote.ask(f"vCont;s:{before['thread']};c")
            self.assertEqual(differences(before, state_of(remote)), [], f"near event {event}")

    def test_a_race(self) -> None:
        self.check_steps_return("preempt_data_race")

    def test_library_code(self) -> None:
        self.check_steps_return("preempt_library_code")

    def test_conditions(self) -> None:
        self.check_steps_return("thread_condition")

    def test_chaos(self) -> None:
        self.check_steps_return("preempt_spin_lock", "--chaos")

    def test_signals(self) -> None:
        self.check_steps_return("signal_between_threads")

    def test_buffered_calls(self) -> None:
        self.check_steps_return("preempt_clock_polling")

    def test_timestamps_in_the_buffer(self) -> None:
        self.check_steps_return("cpu_clocks_in_buffer")

    def test_switches_in_the_buffer(self) -> None:
        self.check_steps_return("thread_switch_state")

    def test_learnt_spins(self) -> None:
        self.check_steps_return("preempt_learnt_spins")

    def test_generated_code(self) -> None:
        self.check_steps_return("preempt_jit")


class ServerTest(GdbScenario):
    def test_it_listens_on_loopback_alone(self) -> None:
        self.record([self.subject("debug_tour")])
        port = self.serve()
        with open("/proc/net/tcp") as table:
            self.assertEqual(re.findall(rf"(\w+):{port:04X} \S+ 0A", table.read()), ["0100007F"])
        self.assert_one_line_error(self.command("serve", "--port", str(port), self.out), 2,
                                   "in use")

    def test_malformed_packets(self) -> None:
        self.record([self.subject("debug_tour")])
        port = self.serve()
        remote = self.connect(port)
        stop = remote.ask("?")
        for packet in ("m", "mzz,1", "m0,ffffffffffffffff", "M0,4:00", "Mx", "pffff", "P0=1", "Z0",
                       "H", "Hgp1.1",
                       "Z2,ffffffffffffff00,8", "Z2,1000,4000", "vCont;", "vCont;x",
                       "vCont;s:p1.zz", "qRcmd,f",
                       "qXfer:threads:read::", "vFile:open:z", "qGetTLSAddr:,,", "QPassSignals:q"):
            self.assertEqual(remote.ask(packet), "E01", packet)
        self.assertEqual(remote.ask(f"vFile:open:{b'/etc/passwd'.hex()},0,0"), "F-1,2")
        remote.socket.sendall(b"$g#00")
        self.assertEqual(remote.socket.recv(1), b"-")
        remote.socket.sendall(b"$" + b"x" * (3 << 20))
        choose = random.Random(5)
        for _ in range(2000):
            start = choose.choice([*"mMXpPZzHT", "qXfer:", "vFile:pread:", "qGetTLSAddr:",
                                   "qSymbol:"])
            remote.ask(start + "".join(choose.choices("0123456789abcdefp,:;=.-}",
                                                      k=choose.randint(0, 12))))
        remote.socket.shutdown(socket.SHUT_RDWR)
        self.assertEqual(self.connect(port).ask("?"), stop)

    def test_ctrl_c(self) -> None:
        self.record([self.subject("debug_tour"), "spin"], "--timeout", "3")
        remote = self.connect(self.serve("--at-failure"))
        for packet in "bc", "vCont;c":
            remote.ask("QPassSignals:1e")
            remote.send(packet)
            remote.socket.sendall(b"\3")
            self.assertRegex(remote.receive(), "^T02")
            before = state_of(remote)
            remote.ask("bs")
            remote.ask(f"vCont;s:{before['thread']};c")
            self.assertEqual(differences(before, state_of(remote)), [])
            remote.monitor("start")

    def test_the_commands_of_an_ide(self) -> None:
        self.record([self.subject("debug_cases"), "--gtest_filter=*Corrupted"])
        page = (ROOT / "docs/debugging.md").read_text()
        [launch] = json.loads(re.findall(r"(?s)```json\n(.*?)```", page)[0])["configurations"]
        address = re.sub(r"\d+$", str(self.serve()), launch["miDebuggerServerAddress"])
        gdb = self.enterContext(subprocess.Popen(
            ["timeout", str(PATIENCE_SECONDS), "gdb", "-nx", "--interpreter=mi"], text=True,
            cwd=ROOT,
            env=clean_environment(), stdin=subprocess.PIPE, stdout=subprocess.PIPE))

        def ask(command: str, expected: str = r"\^done") -> None:
            assert gdb.stdin and gdb.stdout
            print(command, file=gdb.stdin, flush=True)
            ending = "*stopped" if command.startswith("-exec") else "^"
            reply = next(text for text in gdb.stdout if text.startswith((ending, "^error")))
            self.assertRegex(reply, expected)

        ask("-gdb-set mi-async on")
        for setup in launch["setupCommands"]:
            ask(setup["text"])
        ask(f"-file-exec-and-symbols {self.subject('debug_cases')}")
        ask(f"-target-select remote {address}", r"\^connected")
        for command in launch["postRemoteConnectCommands"]:
            script = ROOT / "recorder/gdb/embedded/flakerec_gdb.py"
            ask(re.sub(r"/\S+\.py", str(script), command["text"]))
        ask("-list-target-features", "reverse")
        ask(f"-break-insert -f {line_of('debug_cases', 'asserts')}")
        ask("-exec-continue", "breakpoint-hit")
        ask("-thread-info", 'name="debug_cases"')
        ask("-stack-list-frames 0 20", "TestBody")
        ask("-stack-list-variables --all-values", 'name="balance",value="-1"')
        ask("-var-create sizes * sizes", 'displayhint="array"')
        ask("-var-list-children --all-values sizes", 'value="3".*value="5"')
        ask("-data-evaluate-expression Describe(1)", "heap: 2")
        ask("-exec-next --reverse", "end-stepping-range")
        ask("-data-evaluate-expression balance", 'value="100"')
        ask("-exec-step", "end-stepping-range")
        ask("-exec-finish", "function-finished")
        ask("-exec-continue --reverse", "no-history|_start")
        ask("-gdb-exit", r"\^exit")
        self.assert_status(self.server.finish(), 0)
