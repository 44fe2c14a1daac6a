"""The flakerec under test, and checks on what it produces."""

import argparse
import dataclasses
import difflib
import json
import shutil
from pathlib import Path
from typing import Any

from driver.process import PATIENCE_SECONDS, Command, Process, Result

Json = dict[str, Any]


def expect(condition: bool, complaint: str) -> None:
    if not condition:
        raise AssertionError(complaint)


def absolute_path(text: str) -> Path:
    return Path(text).absolute()


def add_location_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--flakerec", type=absolute_path, default="bazel-bin/recorder/flakerec",
                        help="the program to test (default: %(default)s)")
    parser.add_argument("--built", type=absolute_path, default="bazel-bin/tests",
                        help="holds the built programs/ and subjects/ (default: %(default)s)")


def captures_in(folder: Path) -> list[Path]:
    return sorted(manifest.parent for manifest in folder.glob("*/manifest.json"))


def only_capture(folder: Path) -> Path:
    captures = captures_in(folder)
    expect(len(captures) == 1, f"{folder} holds {len(captures)} captures, not one")
    return captures[0]


def read_manifest(capture: Path) -> Json:
    manifest: Json = json.loads((capture / "manifest.json").read_bytes())
    return manifest


def _difference(recorded: bytes, replayed: bytes) -> str:
    sides = [output.decode(errors="replace").splitlines() for output in (recorded, replayed)]
    lines = difflib.unified_diff(sides[0], sides[1], "recorded", "replayed", n=1, lineterm="")
    return "\n".join(list(lines)[:16])


@dataclasses.dataclass(frozen=True)
class Flakerec:
    path: Path
    patience: float = PATIENCE_SECONDS
    launcher: tuple[str | Path, ...] = ()

    @property
    def command(self) -> Command:
        return [*self.launcher, self.path]

    def hosted(self, built: Path, public: Path) -> "Flakerec":
        """A copy in the folder `public`, which runs as on a hosted runner."""
        return Flakerec(Path(shutil.copy(self.path, public)), self.patience,
                        (built / "subjects/hosted_runner",))

    def without_dispatch(self) -> "Flakerec":
        """One that catches syscalls with a seccomp filter, as before Linux 5.11."""
        return dataclasses.replace(self, launcher=(*self.launcher, "env", "FLAKEREC_NO_DISPATCH=1"))

    def run(self, *arguments: str | Path) -> Result:
        return Process([*self.command, *arguments], Path("/")).finish(self.patience)

    def check_replay(self, capture: Path, recorded_stdout: bytes) -> Result:
        """Checks that the replay is faithful and prints what the recording did."""
        replay = self.run("replay", capture)
        expect(replay.status == 0, f"the replay ended with {replay}")
        if replay.stdout != recorded_stdout:
            raise AssertionError("the output differs:\n" +
                                 _difference(recorded_stdout, replay.stdout))
        return replay

    def check_complete_replay(self, capture: Path, recorded_stdout: bytes) -> Result:
        manifest = read_manifest(capture)
        expect(manifest["trace"]["complete"], f"the trace is incomplete: {manifest['warnings']}")
        return self.check_replay(capture, recorded_stdout)

    def events(self, capture: Path) -> list[Json]:
        dump = self.run("dump", "--json", capture)
        expect(dump.status == 0, f"the dump ended with {dump}")
        return [json.loads(line) for line in dump.stdout.splitlines()]
