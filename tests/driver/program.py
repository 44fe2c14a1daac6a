"""One self-checking program from tests/programs, and the checks on each way of running it.

Comment lines in a program's source are its directives:

  // build: FLAG...            extra compiler and linker flags
  // expect: exit N            its verdict, if that is not `exit 0`
  // expect: signal SIGNAME
  // stderr: TEXT              text that its stderr holds, in the replay too
  // events: KIND...           kinds of event that its trace holds
  // buffered: SYSCALL...      calls that are mostly buffered, unless the buffer is off
  // launcher: SUBJECT         a program from tests/subjects that starts it, or starts flakerec
  // unstoppable: REASON       the documented limit that it would meet if recording stopped early
"""

import collections
import fnmatch
import random
import re
import shutil
import signal
from collections.abc import Sequence
from pathlib import Path

from driver.flakerec import Flakerec, Json, expect, only_capture
from driver.process import Command, Process, Result, public_folder

SOURCES = Path(__file__).resolve().parent.parent / "programs"

# The options of each way of recording. "hosted" records and replays as on a hosted runner, and
# "cached" with the patch sites of an earlier run. "filtered" catches syscalls as on a kernel
# without syscall dispatch. "stopped" lets the program go at some early moment.
MODES: dict[str, list[str]] = {
    "default": [],
    "cached": ["--check-memory"],
    "hosted": ["--check-memory"],
    "chaos": ["--chaos"],
    "filtered": [],
    "stopped": [],
    "unbuffered": ["--check-memory", "--no-syscall-buffer"],
}

_DIRECTIVES = {"build", "expect", "stderr", "events", "buffered", "launcher", "unstoppable"}


class Program:
    def __init__(self, name: str, built: Path, reads_events: bool = True) -> None:
        self.name = name
        self.reads_events = reads_events
        self._built = built
        source = (SOURCES / f"{name}.cc").read_text()
        self._directives: dict[str, str] = dict(re.findall(r"(?m)^// ([a-z]+): (.*)$", source))
        unknown = self._directives.keys() - _DIRECTIVES
        expect(not unknown, f"{name} has unknown directives: {unknown}")

    def modes(self) -> list[str]:
        return [mode for mode in MODES
                if mode != "stopped" or "unstoppable" not in self._directives]

    def check_native(self, folder: Path, patience: float) -> None:
        """Runs the program alone, so that Linux itself checks the test."""
        self._run([], folder, patience)

    def check_recorded(self, flakerec: Flakerec, mode: str, folder: Path) -> None:
        """Records and replays the program. Its capture and output stay in `folder`."""
        cache = folder.parent / "cache"
        if mode == "cached" and not cache.exists():
            self.check_recorded(flakerec, "default", folder.parent / "warm-up")
        if mode == "stopped":
            return self._check_stopped(flakerec, folder)
        if mode == "filtered":
            flakerec = flakerec.without_dispatch()
        if mode != "hosted":
            return self._check_recorded(flakerec, [*MODES[mode], f"--cache={cache}"], folder)
        # Another user may not be able to reach the build's folders.
        with public_folder() as public:
            for name in f"programs/{self.name}", *(f"subjects/{n}"
                                                   for n in self._words("launcher")):
                (public / name).parent.mkdir(exist_ok=True)
                shutil.copy(self._built / name, public / name)
            try:
                Program(self.name, public, self.reads_events)._check_recorded(
                    flakerec.hosted(self._built, public), MODES[mode], public / mode)
            finally:
                shutil.copytree(public / mode, folder, ignore=shutil.ignore_patterns("work"))

    def _check_recorded(self, flakerec: Flakerec, options: list[str], folder: Path) -> None:
        record: Command = [*flakerec.command, "record", "--require", "--keep", "always", *options,
                           "-o", folder, "--"]
        recorded = self._run(record, folder, flakerec.patience)
        capture = only_capture(folder)
        self._check_stderr(flakerec.check_complete_replay(capture, recorded.stdout))
        if self.reads_events:
            self._check_events(flakerec.events(capture), options)

    def _check_stopped(self, flakerec: Flakerec, folder: Path) -> None:
        limit = 0.002 * 30 ** random.random()
        record: Command = [*flakerec.command, "record", "--require", "--keep", "always",
                           f"--max-overhead={limit:f}", "--cache=none", "-o", folder, "--"]
        recorded = self._run(record, folder, flakerec.patience)
        replay = flakerec.run("replay", only_capture(folder))
        expect(replay.status == 0, f"the replay ended with {replay}")
        expect(set(replay.stdout.splitlines()) <= set(recorded.stdout.splitlines()),
               "the replay has printed something else")

    def _words(self, directive: str) -> list[str]:
        return self._directives.get(directive, "").split()

    def _run(self, prefix: Command, folder: Path, patience: float) -> Result:
        work = folder / "work"
        work.mkdir(parents=True)
        for path in folder, work:
            path.chmod(0o777)
        launcher = [self._built / "subjects" / name for name in self._words("launcher")]
        command: Command = [*launcher, *prefix, self._built / "programs" / self.name]
        result = Process(command, work).finish(patience)
        (folder / "stdout").write_bytes(result.stdout)
        (folder / "stderr").write_bytes(result.stderr)

        kind, value = self._words("expect") or ["exit", "0"]
        status = int(value) if kind == "exit" else -signal.Signals[value]
        expect(result.status == status, f"expected {kind} {value}, but got {result}")
        expect(bool(result.stdout), "the program printed nothing to compare")
        self._check_stderr(result)
        return result

    def _check_stderr(self, result: Result) -> None:
        text = self._directives.get("stderr", "")
        expect(text.encode() in result.stderr, f"stderr lacks '{text}': {result}")

    def _check_events(self, events: list[Json], options: list[str]) -> None:
        kinds = {event["kind"] for event in events}
        for kind in ["exec", "end", *self._words("events")]:
            expect(kind in kinds, f"the trace has no {kind} event")
        checked = any(event.get("memory_check") for event in events)
        expect(checked == ("--check-memory" in options), f"memory checks present: {checked}")
        if "--no-syscall-buffer" in options:
            expect("buffered_call" not in kinds, "calls were buffered with the buffer off")
            return
        counts = collections.Counter((event["kind"], event.get("name")) for event in events)
        for name in self._words("buffered"):
            buffered, traced = counts["buffered_call", name], counts["syscall_entry", name]
            expect(buffered > traced, f"{name}: {buffered} calls buffered and {traced} traced")


def find_programs(globs: Sequence[str], built: Path) -> list[Program]:
    names: set[str] = set()
    for glob in globs:
        matches = fnmatch.filter((source.stem for source in SOURCES.glob("*.cc")), glob)
        if not matches:
            raise SystemExit(f"no program in {SOURCES} matches {glob}")
        names.update(matches)
    return [Program(name, built) for name in sorted(names)]
