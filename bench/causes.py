#!/usr/bin/python3 -B
"""Captures labelled failures, plain and hunted, and prints how often `explain` names their cause.

The first finding is *right* if it is of a labelled kind, and has a labelled line in one of its
stacks. It *misleads* if it gives any other cause. Otherwise it is *silent*.
"""

import argparse
import collections
import concurrent.futures
import dataclasses
import fnmatch
import json
import os
import shlex
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

from cause_labels import NONE, OUTSIDE, OWN, Label
from metering import describe_machine

ROOT = Path(__file__).parent.parent
SECONDS_PER_RUN = 6


@dataclasses.dataclass(frozen=True)
class Trial:
    label: Label
    level: str
    is_hunted: bool

    def __str__(self) -> str:
        return f"{self.label.name}-{self.level}-{'hunted' if self.is_hunted else 'plain'}"


def names_a_line(finding: Any, label: Label, folder: Path) -> bool:
    for frame in (frame for stack in finding["stacks"] for frame in stack["frames"]):
        source = folder / Path(frame["file"] or "none").name
        if source.is_file() and frame["line"]:
            line = source.read_text().splitlines()[frame["line"] - 1]
            if any(piece in line for piece in label.lines):
                return True
    return not label.lines


def judge(findings: list[Any], label: Label, folder: Path) -> str:
    claims = [finding for finding in findings if finding["cause"]]
    first = claims[0] if label.kinds == NONE and claims else findings[0] if findings else None
    if first and first["kind"] in label.kinds.split() and label.words in first["text"] \
            and names_a_line(first, label, folder):
        return "right"
    return "misleads" if claims else "silent"


class Bench:
    def __init__(self, arguments: argparse.Namespace, folder: Path) -> None:
        self.arguments = arguments
        self.flakerec = os.path.abspath(arguments.flakerec)
        self.folder = folder

    def sources(self, label: Label) -> Path:
        return Path(self.arguments.programs) if label in OUTSIDE else ROOT / "bench/bugs"

    def command(self, trial: Trial) -> list[str]:
        label = trial.label
        if label in OWN:
            return [os.path.abspath(self.arguments.built / f"bugs_{trial.level}"), label.name]
        program = self.folder / f"{Path(label.name).stem}_{trial.level}"
        if not program.exists():
            subprocess.run(["g++", "-std=c++20", "-g", "-w", f"-{trial.level}",
                            *label.flags.split(), self.sources(label) / label.name, "-o", program,
                            "-lgtest_main", "-lgtest", "-pthread"], check=True)
        if label.command == "{}":
            return [str(program)]
        return ["bash", "-c", label.command.replace("{}", shlex.quote(str(program)))]

    def capture(self, trial: Trial, out: Path) -> None:
        command = ["-o", str(out), *self.command(trial)]
        out.mkdir()
        if trial.is_hunted:
            subprocess.run([self.flakerec, "hunt", "-j1", f"--time={self.arguments.patience}",
                            f"--timeout={SECONDS_PER_RUN}", *command],
                           capture_output=True, cwd=self.folder)
            return
        deadline = time.monotonic() + self.arguments.patience / 4
        while time.monotonic() < deadline and not any(out.iterdir()):
            subprocess.run([self.flakerec, "record", "--max-overhead=none",
                            f"--timeout={SECONDS_PER_RUN}", *command],
                           capture_output=True, cwd=self.folder)

    def timed(self, *words: str | Path) -> tuple[float, str]:
        start = time.perf_counter()
        result = subprocess.run([self.flakerec, *words], capture_output=True, text=True,
                                errors="replace")
        return time.perf_counter() - start, result.stdout

    def run(self, trial: Trial) -> tuple[str, float, float]:
        """The verdict, and the seconds of the analysis and of a replay."""
        out = self.folder / str(trial)
        if not out.exists():
            self.capture(trial, out)
        if not any(out.iterdir()):
            return "no failure", 0, 0
        seconds, text = self.timed("explain", "--json", out)
        findings = json.loads(text)["findings"] if text else []
        verdict = judge(findings, trial.label, self.sources(trial.label)) if text else "error"
        if verdict != "right":
            print(f"{trial}: {verdict}: {findings[0]['text'] if findings else ''}", flush=True)
        return verdict, seconds, self.timed("replay", out)[0]

    def print_growth(self) -> None:
        program = os.path.abspath(self.arguments.built / "bugs_O2")
        for rounds in 1000, 10_000, 100_000:
            with tempfile.TemporaryDirectory() as out:
                subprocess.run([self.flakerec, "record", "-o", out, program,
                                "Certain.LostUpdateAfterHandOffs"], capture_output=True,
                               env={**os.environ, "ROUNDS": str(rounds)})
                seconds, text = self.timed("explain", "--json", out)
                print(f"{rounds:9,} rounds: {json.loads(text)['findings'][0]['kind']} in "
                      f"{seconds:.1f} s, where a replay takes {self.timed('replay', out)[0]:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flakerec", default="bazel-bin/recorder/flakerec")
    parser.add_argument("--built", type=Path, default=Path("bazel-bin/bench"))
    parser.add_argument("--programs", metavar="FOLDER", help="the sources of the outside flakes")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep captures, and reuse them")
    parser.add_argument("--patience", type=float, default=8, metavar="SECONDS",
                        help="for a hunt; plain runs get a quarter (default: %(default)s)")
    parser.add_argument("--growth", action="store_true", help="only time ever longer traces")
    parser.add_argument("-j", type=int, default=1, help="cases at a time (default: 1)")
    parser.add_argument("globs", nargs="*", default=["*"], metavar="GLOB", help="of trials")
    arguments = parser.parse_args()
    groups = [[trial for is_hunted in (False, True) for trial in [Trial(label, level, is_hunted)]
               if any(fnmatch.fnmatch(str(trial), glob) for glob in arguments.globs)]
              for label in OWN + (OUTSIDE if arguments.programs else []) for level in ("O0", "O2")]
    print(describe_machine())
    with tempfile.TemporaryDirectory() as scratch, \
            concurrent.futures.ThreadPoolExecutor(arguments.j) as pool:
        bench = Bench(arguments, (arguments.keep or Path(scratch)).absolute())
        if arguments.growth:
            return bench.print_growth()
        bench.folder.mkdir(exist_ok=True)
        results = {trial: result for group in pool.map(
            lambda trials: [(trial, bench.run(trial)) for trial in trials], groups)
                   for trial, result in group}
    counts: dict[str, collections.Counter[str]] = collections.defaultdict(collections.Counter)
    for trial, (verdict, _, _) in results.items():
        for row in ("all", trial.level, "hunted" if trial.is_hunted else "plain",
                    "own" if trial.label in OWN else "outside"):
            counts[row][verdict] += 1
    for row, count in sorted(counts.items()):
        print(f"{row:8}", ", ".join(f"{number} {name}" for name, number in count.most_common()))
    times = sorted((seconds, replay, str(trial)) for trial, (_, seconds, replay) in results.items()
                   if seconds)
    for name, (seconds, replay, which) in ("Median", times[len(times) // 2]), ("Most", times[-1]):
        print(f"{name}: {seconds:.1f} s, where a replay takes {replay:.2f} s ({which})")


if __name__ == "__main__":
    main()
