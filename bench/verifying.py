#!/usr/bin/python3 -B
"""Prints whether `verify` tells a real fix from an edit that only moves the code.

Each bug is hunted in a build of bench/bugs. That capture is then verified against a build in which
every line has moved, and against one that has the fixes too.
"""

import argparse
import concurrent.futures
import os
import re
import subprocess
import tempfile
import time
from pathlib import Path

from fixes import FIXES
from metering import describe_machine

ROOT = Path(__file__).parent.parent
FILES = ["main.cc", "atomicity.cc", "order.cc", "waiting.cc", "deep.cc"]
FATES = ["reached and passed", "impossible", "could not be found", "no interleaving"]


def fix(sources: dict[str, str]) -> dict[str, str]:
    for old, new in (edit for edits in FIXES.values() for edit in edits.items()):
        [name] = [name for name, text in sources.items() if old in text]
        sources = {**sources, name: sources[name].replace(old, new)}
    return sources


def move(text: str) -> str:
    """Adds lines above and within the functions, and code to each case, and indents it all."""
    text = re.sub(r"(?m)^(CASE\(.*\{)$", r"\1\n  srand(__LINE__);", text)
    lines = text.splitlines()
    return "#include <mutex>\n" + "".join(
        f"  {line}\n" + "// moved\n" * (number % 3 == 0) for number, line in enumerate(lines))


def build(folder: Path, sources: dict[str, str], level: str) -> None:
    folder.mkdir()
    for name, text in sources.items():
        (folder / name).write_text(text)
    subprocess.run(["g++", "-std=c++20", level, "-g", "-pthread", "-I", ROOT, "-x", "c++", "-",
                    "-o", "bugs"], cwd=folder, check=True, text=True,
                   input="".join(f'#include "{name}"\n' for name in sources))


def judge(flakerec: str, folder: Path, name: str, runs: int) -> tuple[str, int]:
    """A row, and how many of its two verdicts are right."""
    def run(*words: str | Path, build: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run([flakerec, *words, "--", folder / build / "bugs", f"Bug.{name}"],
                              capture_output=True, text=True, cwd=folder)

    if run("hunt", "-j1", "--time=120", "-o", name, build="old").returncode != 1:
        return f"{name:30}not found", 0
    row, right = f"{name:30}", 0
    for variant, status in ("moved", 1), ("fixed", 0):
        start = time.monotonic()
        result = run("verify", "-j1", f"--runs={runs}", "--no-shrink", "-o", f"{name}-{variant}",
                     name, build=variant)
        count = re.match(r"\d+ of (\d+)", result.stdout)
        fate = next((fate for fate in FATES if fate in result.stdout), "")
        right += result.returncode == status
        row += (f"{'right' if result.returncode == status else 'WRONG':>7}"
                f"{count[1] if count else result.stderr:>5} runs{time.monotonic() - start:6.1f} s"
                + (f"  {fate}" if status == 0 else ""))
    return row, right


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flakerec", default="bazel-bin/recorder/flakerec")
    parser.add_argument("--level", default="0", help="of optimisation (default: %(default)s)")
    parser.add_argument("--runs", type=int, default=200, help="(default: %(default)s)")
    parser.add_argument("-j", type=int, default=1, help="bugs at a time (default: 1)")
    parser.add_argument("names", nargs="*", default=list(FIXES), metavar="BUG")
    arguments = parser.parse_args()
    old = {name: (ROOT / "bench/bugs" / name).read_text() for name in FILES}
    variants = {"old": old, "moved": {name: move(text) for name, text in old.items()},
                "fixed": {name: move(text) for name, text in fix(old).items()}}
    print(describe_machine())
    print(f"{'bug':30}{'only moved':>25}{'fixed':>25}  the old interleaving")
    right = 0
    with tempfile.TemporaryDirectory() as scratch, \
            concurrent.futures.ThreadPoolExecutor(arguments.j) as pool:
        folder = Path(scratch)
        list(pool.map(lambda name: build(folder / name, variants[name], f"-O{arguments.level}"),
                      variants))
        for row, count in pool.map(lambda name: judge(os.path.abspath(arguments.flakerec), folder,
                                                      name, arguments.runs), arguments.names):
            print(row, flush=True)
            right += count
    print(f"{right} of {2 * len(arguments.names)} right")
    return 0 if right == 2 * len(arguments.names) else 1


if __name__ == "__main__":
    raise SystemExit(main())
