"""Traces of each released format still replay, explain and debug.

tools/record-release-trace makes a set. If a test here fails, mend flakerec: users have such traces.
"""

import hashlib
import json
import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

from driver import format_1
from driver.block_log import read_records, write_records
from driver.flakerec import Json
from driver.gdb import HISTORY_ENDS, GdbScenario
from driver.scenario import shell
from driver.schemas import ROOT, load_valid

RELEASED = ROOT / "traces_schema/released"

# Add a line for a new format. Never change one: a released trace is never recorded again.
CHECKSUMS = {
    "version-1": "c102643058ad39607e8b9920ce27794b756d5e30c31beaefbccd55b180236b19",
    "format-1": "4f82f8534dc932353c0e4d23cda4d054fad9c2c10000e60f607caccf8a754ec8",
    "format-2": "f1c6f2041845a446afe8fc8815b263b9e94ce2e0e7f902f0f8335ba6bc532af6",
}
SETS = [name for name in CHECKSUMS if name.startswith("format-")]

# Each trace's outcome, the kind of finding that says why, and a function on the stack there.
ENDINGS = {
    "branches": ("crashed", "crash", "GiveUp"),
    "calls": ("failed", "clock", "FailCase"),
    "deadlock": ("deadlock", "deadlock", "LockLeftThenRight"),
    "handoffs": ("crashed", "crash", "GiveUp"),
    "instructions": ("passed", None, "_start"),
    "memory": ("crashed", "crash", "StoreToUnmappedPage"),
    "oversize": ("failed", None, "ReadZeros"),
    "probes": ("crashed", "crash", "CheckBalance"),
    "processes": ("failed", "deterministic", "_start"),
    "race": ("crashed", "crash", "CheckBalance"),
    "signals": ("crashed", "crash", "GiveUp"),
    "threads": ("crashed", "crash", "GiveUp"),
    "timeout": ("timeout", "hang", "SpinForEver"),
}

SINCE_FORMAT_2 = {"handoffs", "probes"}

# For each key of `dump --json`, the values that a set must have. `features` adds the last few.
COVERAGE = {
    "kind": "exec spawn buffered_call syscall_entry syscall_exit instruction fault interruption "
            "signal change exit end",
    "effect": "write_memory set_registers set_vector_registers map unmap protect remap advise "
              "create_file write_file resize_file patch_code output close_file name_thread",
    "point": "before_syscall after_buffered_call state branches",
    "instruction": "rdtsc rdtscp cpuid xgetbv rdrand rdseed rdpid",
    "reason": "test_ended test_stopped recording_stopped",
    "signal": "SIGABRT SIGALRM SIGFPE SIGILL SIGKILL SIGPIPE SIGSEGV",
    "handled": "True False",
    "shares_memory": "True False",
    "memory_check": "True",
    "shared": "True False",
    "stored": "True False",
    "buffered_call": "clock_gettime close epoll_ctl epoll_wait fstat futex getdents64 getpid "
                     "getrandom ioctl lseek newfstatat openat pipe2 poll pread64 read readv sendto "
                     "unlink write writev",
    "buffered_call stream": "stdout stderr marks",
    "syscall_exit stream": "stdout stderr marks",
    "deferred": "brk madvise mmap mprotect mremap munmap",
    "change effect": "write_memory patch_code",
    "exec by": "leader other_thread",
}


def names_in(folder: str) -> list[str]:
    return [name for name in ENDINGS if folder != "format-1" or name not in SINCE_FORMAT_2]


def checksum(folder: Path) -> str:
    digest = hashlib.sha256()
    for name in sorted(str(path.relative_to(folder)) for path in folder.rglob("*")):
        if (folder / name).is_file():
            digest.update(name.encode() + hashlib.sha256((folder / name).read_bytes()).digest())
    return digest.hexdigest()


def features(event: Json) -> Iterator[tuple[str, str]]:
    kind, effects = event["kind"], event.get("effects", [])
    yield from ((key, str(value)) for key, value in event.items())
    yield kind, event.get("name", "")
    for effect in effects:
        yield from ((key, str(value)) for key, value in effect.items())
        yield "effect", effect["kind"]
        yield f"{kind} effect", effect["kind"]
        yield f"{kind} stream", effect.get("stream", "")
    # Of the memory calls, only a deferred one leaves the buffer's own values in rcx and r11.
    if kind == "syscall_exit" and effects and effects[0]["kind"] == "set_registers":
        yield "deferred", event["name"]
    if kind == "exec":
        yield "exec by", "leader" if event["former_thread"] == event["thread"] else "other_thread"


class ReleasedTracesTest(GdbScenario):
    def copy(self, name: str) -> Path:
        """Makes it the capture. Bazel gives a test links, which a capture may not hold."""
        self.out = shutil.copytree(RELEASED / name, self.folder / name, dirs_exist_ok=True)
        return self.out

    def traces(self) -> list[str]:
        return [f"{folder}/{name}" for folder in SETS for name in names_in(folder)]

    def check_replay(self, capture: Path) -> None:
        replay = self.flakerec.check_replay(capture, (capture / "stdout").read_bytes())
        printed, _, verdict = replay.stderr.partition(b"flakerec: ")
        self.assertEqual(printed, (capture / "stderr").read_bytes())
        self.assertIn(b"replay was faithful", verdict)

    def findings(self, capture: Path) -> list[Json]:
        result = self.flakerec.run("explain", "--json", capture)
        self.assert_status(result, 0)
        findings: list[Json] = json.loads(result.stdout)["findings"]
        return findings

    def test_each_format_up_to_the_current_one_has_a_set(self) -> None:
        self.record(shell("exit 1"))
        current = int.from_bytes((self.capture() / "trace/events.arc").read_bytes()[8:12], "little")
        self.assertEqual(SETS, [f"format-{version}" for version in range(1, current + 1)])

    def test_no_trace_has_been_recorded_again(self) -> None:
        found = {folder.name: checksum(folder) for folder in RELEASED.glob("*-[0-9]*")}
        self.maxDiff = None
        self.assertEqual(found, CHECKSUMS)

    def test_each_set_covers_its_format(self) -> None:
        wanted = {(key, value) for key, values in COVERAGE.items() for value in values.split()}
        for folder in SETS:
            found = {feature for name in names_in(folder)
                     for event in self.flakerec.events(self.copy(f"{folder}/{name}"))
                     for feature in features(event)}
            self.assertEqual(wanted - found, set(), folder)

    def test_format_2_has_what_the_buffer_does_with_no_stop(self) -> None:
        for name, calls in ("handoffs", {"rdtsc", "clock_gettime", "spin"}), ("probes", {"spin"}):
            events = self.flakerec.events(self.copy(f"format-2/{name}"))
            self.assertLessEqual(calls, {event["name"] for event in events
                                         if event["kind"] == "buffered_call"})
            switches = [event for event in events if event.get("point") == "before_syscall"]
            self.assertGreater(len(switches), 200)
            self.assertIn(b"\x28\xb5\x2f\xfd", (self.out / "trace/events.arc").read_bytes(),
                          "no Zstandard frame")

    def test_format_1_has_each_basis_of_a_state(self) -> None:
        found = {format_1.state_basis(event) for name in names_in("format-1")
                 for event in read_records(RELEASED / "format-1" / name)}
        self.assertEqual(found - {None}, {"all_memory", "endless_loop", "samples"})

    def test_format_2_follows_its_schema_and_has_each_basis_of_a_state(self) -> None:
        def decode(message: str, record: bytes) -> str:
            return subprocess.run(["protoc", f"--decode=flakerec.{message}", "trace.proto"],
                                  cwd=RELEASED.parent, input=record, stdout=subprocess.PIPE,
                                  check=True).stdout.decode()

        found = set()
        for name in ENDINGS:
            header, *events = read_records(RELEASED / "format-2" / name)
            self.assertEqual(decode("Header", header), 'format: 2\noldest_release: "0.2.0"\n'
                                                       'architecture: "x86_64"\nbuffer_layout: 1\n')
            for line in self.flakerec.events(self.copy(f"format-2/{name}")):
                if line.get("point") == "state":
                    text = decode("Event", events[line["event"] - 1])
                    self.assertNotRegex(text, r"(?m)^ *\d", "protoc shows an unknown tag")
                    found.update(re.findall(r"(?m)^ *basis: (\w+)", text) or ["ALL_MEMORY"])
        self.assertEqual(found, {"ALL_MEMORY", "ENDLESS_LOOP", "SAMPLES"})

    def test_an_unmoved_point(self) -> None:
        """Format 1 defines it, but no release writes it, so a copy gets one after each signal."""
        capture = self.copy("format-1/signals")
        signals = {event["event"] for event in self.flakerec.events(capture)
                   if event.get("handled")}
        events = []
        for number, event in enumerate(read_records(capture), 1):
            events += [event, format_1.unmoved_after(event)] if number in signals else [event]
        write_records(capture, 1, events)
        points = [event.get("point") for event in self.flakerec.events(capture)]
        self.assertEqual((points.count("unmoved"), len(signals)), (7, 7))
        self.check_replay(capture)
        self.check_debugging("GiveUp")

    def test_replay(self) -> None:
        for trace in self.traces():
            with self.subTest(trace):
                manifest = load_valid(self.copy(trace) / "manifest.json")
                self.assertEqual(manifest["outcome"]["kind"], ENDINGS[self.out.name][0])
                self.check_replay(self.out)

    def test_replay_on_a_hosted_runner(self) -> None:
        self.become_hosted()
        for trace in self.traces():
            with self.subTest(trace):
                self.check_replay(self.copy(trace))

    def test_explain(self) -> None:
        for trace in self.traces():
            with self.subTest(trace):
                findings = self.findings(self.copy(trace))
                _, kind, function = ENDINGS[self.out.name]
                if kind is None:
                    self.assertEqual(findings, [])
                    continue
                frames = {frame["function"]: frame for finding in findings
                          if finding["kind"] == kind
                          for stack in finding["stacks"] for frame in stack["frames"]}
                frame = frames["main" if function == "_start" else function]
                self.assertRegex(f"{frame['file']}:{frame['line']}", r"programs/\w+\.cc:[1-9]")

    def test_explain_reads_a_hunted_schedule(self) -> None:
        for folder in SETS:
            [race] = [finding for finding in self.findings(self.copy(f"{folder}/race"))
                      if finding["kind"] == "race"]
            self.assertEqual((race["certainty"], race["variable"]), ("observed", "balance"))
            self.assertEqual({stack["frames"][0]["function"] for stack in race["stacks"]},
                             {"Deposit"})

    def check_debugging(self, function: str) -> None:
        """Goes from the failure back to the start and forwards again, by each line of stdout."""
        lines = (self.out / "stdout").read_text().splitlines()
        reports = [rf'Report \(label=\S+ "{label}", value={value}\) at \S+runtime\.cc:\d+'
                   for label, value in (line.split() for line in lines)]
        self.check(("backtrace", rf"\b{function} \("),
                   ("handle all nostop noprint", ""),
                   ("break Report", r"runtime\.cc, line \d+"),
                   *(("reverse-continue", report) for report in reversed(reports)),
                   ("reverse-continue", HISTORY_ENDS),
                   *(("continue", report) for report in reports),
                   ("reverse-finish", r"programs/\w+\.cc:\d+"),
                   options=("--at-failure",))

    def test_debug(self) -> None:
        for trace in self.traces():
            with self.subTest(trace):
                self.check_debugging(ENDINGS[self.copy(trace).name][2])

    def test_the_first_trace_which_has_no_symbols(self) -> None:
        capture = self.copy("version-1")
        load_valid(capture / "manifest.json")
        self.flakerec.check_complete_replay(capture, (capture / "stdout").read_bytes())
        [fault] = [event for event in self.flakerec.events(capture) if event["kind"] == "fault"]
        [crash] = [finding for finding in self.findings(capture) if finding["kind"] == "crash"]
        self.assertIn("SIGILL", crash["text"])
        self.check(("x/i $pc", f"{fault['ip']}:.ud2"), ("tbreak *$pc", ""),
                   ("monitor start", ""), ("continue", re.escape(fault["ip"][2:])),
                   ("reverse-stepi", ""), ("x/i $pc", "ret"), options=("--at-failure",))
