#!/usr/bin/python3 -B
"""Runs clang-tidy on C++ files, given relative to the repository's root.

Nearly all of clang-tidy's time goes to the system headers, so each folder's files are checked as
one translation unit. Files that clash with an earlier one, over a private name, go in a second.
"""

import collections
import concurrent.futures
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def unit_text(files: list[Path]) -> str:
    lines = []
    for index, file in enumerate(files):
        source = file.read_text()
        include = f'#include "{file}"  // NOLINT(bugprone-suspicious-include)'
        if re.search(r"^int main\(", source, re.MULTILINE):
            # A program's names are global. Its headers come first, to stay out of the namespace.
            lines += re.findall(r"^#include .*", source, re.MULTILINE)
            lines += [f"namespace program_{index} {{", include, f"}}  // namespace program_{index}"]
        else:
            lines.append(include)
    return "\n".join(lines) + "\n"


def findings(files: list[Path]) -> str:
    """What clang-tidy has to say of these files, which share a folder."""
    with tempfile.TemporaryDirectory() as scratch:
        unit = Path(scratch) / "unit.cc"
        unit.write_text(unit_text(files))
        (unit.parent / ".clang-tidy").symlink_to(ROOT / ".clang-tidy")
        result = subprocess.run(
            ["clang-tidy", "--quiet", unit, "--", "-std=c++20", "-ferror-limit=0", f"-I{ROOT}"],
            text=True, capture_output=True)
    if result.returncode == 0:
        return ""
    broken = re.findall(r"^([^:\n]+):.*\[clang-diagnostic-error\]$", result.stdout, re.MULTILINE)
    if not broken or len(files) == 1:
        return result.stdout or result.stderr
    later = [file for file in files if str(file) in broken]
    if len(later) in (0, len(files)):
        later = files[len(files) // 2:]
    return findings([file for file in files if file not in later]) + findings(later)


def main() -> int:
    folders = collections.defaultdict(list)
    for name in sorted(sys.argv[1:]):
        folders[(ROOT / name).parent].append(ROOT / name)
    largest_first = sorted(folders.values(), key=len, reverse=True)
    with concurrent.futures.ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        report = "".join(pool.map(findings, largest_first))
    print(report.replace(f"{ROOT}/", ""), end="")
    return 1 if report else 0


if __name__ == "__main__":
    sys.exit(main())
