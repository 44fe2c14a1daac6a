#!/usr/bin/python3 -B
"""Checks the rules of the product's structure that no compiler does, and prints its figures."""

import argparse
import re
import sys
from pathlib import Path

PRODUCT = ["ctest_wrapper", "gtest_plugin", "preload", "recorder", "traces_schema"]
DRIVER = "recorder/record/thread_driver.cc"

# Register names, opcodes and conventions, in code. Comments and messages may speak of them.
X86 = re.compile(
    r"\bRegister::|\bk(Rax|Rcx|R11|RegisterNames|GeneralRegisterCount|Int3|TrapOpcode)\b"
    r"|\bAssembler\b|\buser_(fp)?regs_struct\b|\bARCH_[GS]ET_|\bSYS_arch_prctl\b|\bNT_X86_"
    r"|\bAUDIT_ARCH_|\b(__)?asm(__)?\b|\b0xcc\b|\b0x0f, 0x05\b|(Read|Write)DebugRegister"
    r"|\.(orig_rax|rip|eflags|[fg]s_base|cs)\b|\bk(Rdtscp?|Cpuid|Xgetbv|Rdrand|Rdseed|Rdpid)\b")
X86_FOLDERS = ("recorder/x86/", "preload/")
X86_DATA = {
    "recorder/syscalls/commands.h",  # The syscall table has rows for any architecture.
    "traces_schema/event.h",  # The trace names the instruction whose result it holds.
    "traces_schema/field_tags.h",
    "traces_schema/format_1_reader.cc",
}


def read_product(root: Path) -> dict[str, str]:
    return {str(path.relative_to(root)): path.read_text()
            for folder in PRODUCT for path in sorted((root / folder).rglob("*"))
            if path.suffix in (".cc", ".h") and not path.name.endswith("_test.cc")
            and "released" not in path.parts}


def code_of(text: str) -> str:
    return re.sub(r'"(\\.|[^"\n])*"|//.*', "", text)


def largest_cycle(files: dict[str, str]) -> list[str]:
    """The most modules, each a header with its source, that all include each other."""
    includes: dict[str, set[str]] = {}
    for name, text in files.items():
        includes.setdefault(name.rpartition(".")[0], set()).update(
            re.findall(r'^#include "(.*)\.h"', text, re.MULTILINE))

    def reach(module: str) -> set[str]:
        found, pending = {module}, [module]
        while pending:
            new = includes.get(pending.pop(), set()) - found
            found |= new
            pending += new
        return found

    reached = {module: reach(module) for module in includes}
    cycle = max(([other for other in sorted(found) if module in reached.get(other, ())]
                 for module, found in reached.items()), key=len)
    return cycle if len(cycle) > 1 else []


def matching(files: dict[str, str], pattern: re.Pattern[str] | str, folder: str = "") -> list[str]:
    return [name for name, text in files.items()
            if name.startswith(folder) and re.search(pattern, code_of(text))]


def undrawn_transitions(files: dict[str, str], design: str) -> set[tuple[str, str]]:
    """Those that are in only one of the table and the diagram."""
    table = re.findall(r"\{Phase::k(\w+), Phase::k(\w+)\}",
                       files.get("recorder/record/model/phase.h", ""))
    drawn = re.findall(r"^ +(\w+) --> (\w+)", design, re.MULTILINE)
    return set(table) ^ {(start, end) for start, end in drawn if end not in ("Killed", "Exited")}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", nargs="?", type=Path, default=Path(__file__).parent.parent)
    root = parser.parse_args().root
    files = read_product(root)
    cycle = largest_cycle(files)
    set_phase = matching(files, r"(\.|->)phase_? = ", "recorder/record/")
    resume = matching(files, r"\.Resume\(", "recorder/record/")
    know_x86 = [name for name in matching(files, X86) if not name.startswith(X86_FOLDERS)]
    print(f"{len(cycle)} modules in the largest include cycle\n"
          f"{len(set_phase)} files set a phase, and {len(resume)} resume a recorded thread\n"
          f"{len(know_x86)} files outside recorder/x86 and preload know x86\n"
          f"{sum(text.count(chr(10)) for text in files.values())} lines in {len(files)} files")

    problems = [f"these include each other: {', '.join(cycle)}"] if cycle else []
    problems += [f"{name}: only {DRIVER} may resume a thread or set its phase; return a Next"
                 for name in sorted({*set_phase, *resume} - {DRIVER})]
    problems += [f"{name}: ask recorder/x86 for this by its role"
                 for name in know_x86 if name not in X86_DATA]
    problems += [f"docs/design.md and phase.h disagree on {start} --> {end}" for start, end in
                 sorted(undrawn_transitions(files, (root / "docs/design.md").read_text()))]
    for problem in problems:
        print(problem, file=sys.stderr)
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
