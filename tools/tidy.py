#!/usr/bin/python3 -B
"""Runs clang-tidy on C++ files, given relative to the repository's root.

Most of clang-tidy's time goes to the system headers, so many files are checked as one translation
unit. Files that seem to define the same name go in different units. If some clash all the same,
their unit is split and checked again.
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

# A quarter of the product, which keeps a few cores busy.
MOST_SOURCES = 100

PROGRAM = re.compile(r"^int main\(", re.MULTILINE)
DEFINITION = re.compile(
    r"^(?:(?:struct|class|enum class|using) (\w+)"
    r"|(?!namespace|TEST|static_assert)\w[^(=\n]* (\w+)(?:\(| =|\[|\{|;))", re.MULTILINE)


def unit_text(files: list[Path]) -> str:
    lines = []
    for index, file in enumerate(files):
        source = file.read_text()
        include = f'#include "{file}"  // NOLINT(bugprone-suspicious-include)'
        if PROGRAM.search(source):
            # A program's names are global. Its headers come first, to stay out of the namespace.
            lines += re.findall(r"^#include .*", source, re.MULTILINE)
            lines += [f"namespace program_{index} {{", include, f"}}  // namespace program_{index}"]
        else:
            lines.append(include)
    return "\n".join(lines) + "\n"


def findings(files: list[Path]) -> str:
    """What clang-tidy has to say of these files."""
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
    print(f"Splitting a unit, for: {result.stdout.partition('[clang-diagnostic-error]')[0][-200:]}",
          file=sys.stderr)
    return findings([file for file in files if file not in later]) + findings(later)


def family(file: Path) -> str:
    """Only files of one family can share a unit."""
    folder = file.parent.relative_to(ROOT)
    if folder.parts[:1] not in [("recorder",), ("ctest_wrapper",)] and \
            folder != Path("traces_schema"):
        return str(folder)
    return "unit tests" if file.name.endswith("_test.cc") else "product"


def unique_names(file: Path) -> set[str]:
    """Those that no other file of its unit may define. A program's own are in a namespace."""
    source = file.read_text()
    names = set(re.findall(r'(?m)^extern "C" [^(\n]* (\w+)\(.*\{', source))
    if re.search(r"(?m)^#define \w+_(MAIN|MODULE)\b", source):
        names.add("main")
    if re.search(r"(?m)^FUZZ\(", source):
        names.add("LLVMFuzzerTestOneInput")
    if not PROGRAM.search(source):
        for block in re.findall(r"(?ms)^namespace \{$(.*?)^\}  // namespace$", source):
            names.update("".join(groups) for groups in DEFINITION.findall(block))
    return names


def units(files: list[Path]) -> list[list[Path]]:
    """Puts each source in the first unit that has room, and none of its names."""
    members: list[list[Path]] = [[]]
    taken: list[set[str]] = [set()]
    for file in files:
        names = unique_names(file)
        index = next(index for index, unit in enumerate(members)
                     if sum(other.suffix == ".cc" for other in unit) < MOST_SOURCES
                     and not names & taken[index])
        members[index].append(file)
        taken[index] |= names
        if members[-1]:
            members.append([])
            taken.append(set())
    return members[:-1]


def main() -> int:
    families = collections.defaultdict(list)
    for name in sorted(sys.argv[1:]):
        families[family(ROOT / name)].append(ROOT / name)
    largest_first = sorted((unit for files in families.values() for unit in units(files)),
                           key=len, reverse=True)
    with concurrent.futures.ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        report = "".join(pool.map(findings, largest_first))
    print(report.replace(f"{ROOT}/", ""), end="")
    return 1 if report else 0


if __name__ == "__main__":
    sys.exit(main())
