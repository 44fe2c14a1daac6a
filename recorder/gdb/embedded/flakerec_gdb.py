"""Fits GDB to a flakerec replay. Source it once GDB has connected; `flakerec debug` does."""

import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import Any

import gdb  # type: ignore[import]

SYSTEM_FOLDERS = ("/usr/", "/opt/", "../", "./")


def quietly(command: str) -> str:
    output: str = gdb.execute(command, to_string=True)
    return output


def ask_server(packet: str) -> str:
    return quietly(f"maintenance packet {packet}").split('"')[-2]


def frames() -> Iterator[Any]:
    frame = gdb.newest_frame()
    while frame is not None:
        yield frame
        frame = frame.older()


def is_users(frame: Any) -> bool:
    table = frame.find_sal().symtab
    if table is None or (frame.name() or "").startswith("testing::"):
        return False
    binary = (table.objfile.owner or table.objfile).username
    return (not binary.removeprefix(gdb.parameter("sysroot")).startswith(("/usr/lib", "/lib"))
            and (frame.name() == "main" or not table.filename.startswith("/usr/")))


class Sources:
    """Finds the files of a build on another machine in the checkout that GDB was started in."""

    def __init__(self) -> None:
        start = Path(os.environ.get("BUILD_WORKING_DIRECTORY", "."))
        self.roots = [start.absolute()]
        for folder in self.roots[0].parents:
            if any((folder / name).exists() for name in (".git", "WORKSPACE", "MODULE.bazel")):
                self.roots.append(folder)
        # Bazel's external repositories are below this link.
        self.roots += [link for root in self.roots
                       if (link := root / f"bazel-{root.name}").exists()]
        self.seen: set[str] = set()

    def locate(self, table: Any) -> None:
        if table.filename in self.seen or os.path.isfile(table.fullname()):
            return
        self.seen.add(table.filename)
        parts = PurePath(table.fullname()).parts
        for first in range(1 if os.path.isabs(parts[0]) else 0, len(parts)):
            for root in self.roots:
                if root.joinpath(*parts[first:]).is_file():
                    return self.redirect(str(PurePath(*parts[:first])), root)
        gdb.write(f"flakerec: found no source for {table.filename!r}, nor for any tail of that "
                  f"path, in {', '.join(map(str, self.roots))}. Start in the checkout, or use "
                  "`set substitute-path`.\n")

    @staticmethod
    def redirect(prefix: str, root: Path) -> None:
        # GDB also looks for a relative name in each of these folders.
        gdb.set_parameter("directories", f"{root}:{gdb.parameter('directories')}")
        if prefix not in ("/", ".") and prefix.isprintable():
            quoted = (re.sub(r"([\\\"' ])", r"\\\1", text) for text in (prefix, str(root)))
            quietly("set substitute-path " + " ".join(quoted))

    def locate_for_stack(self, _: object = None) -> None:
        try:
            for frame, _ in zip(frames(), range(50)):
                if is_users(frame):
                    self.locate(frame.find_sal().symtab)
        except gdb.error:
            return  # The stack cannot be unwound any further.

    def locate_for_main(self) -> None:
        main = gdb.lookup_global_symbol("main")
        if main is not None and not main.symtab.filename.startswith(SYSTEM_FOLDERS):
            self.locate(main.symtab)


def follow_jump() -> bool:
    """GDB does not know that one of our own commands may have moved the replay."""
    if ask_server("qflakerec.Jumped") != "1":
        return False
    quietly("maintenance flush register-cache")
    quietly("maintenance flush dcache")
    halted = int(ask_server("qC").split(".")[1], 16)
    quietly("info threads")
    quietly("sharedlibrary")
    for thread in gdb.selected_inferior().threads():
        if thread.ptid[1] == halted:
            thread.switch()
    SOURCES.locate_for_stack()
    return True


def after_monitor() -> None:
    if follow_jump():
        gdb.execute("frame")


def select_users_frame() -> None:
    next(filter(is_users, frames()), gdb.newest_frame()).select()


def go_back_to_assertion(file: str) -> None:
    """Leaves the code that reports a failure, so that the user's own line is the innermost."""
    has_called = False
    for frame in frames():
        table = frame.find_sal().symtab
        if has_called and table and PurePath(table.filename).name == PurePath(file).name:
            ask_server(f"qflakerec.BackToCall:{int(frame.read_register('sp')) - 8:x}")
            follow_jump()
            return
        has_called |= frame.type() == gdb.NORMAL_FRAME


def enter_test_body(case: str) -> None:
    names = re.fullmatch(r"(?:\w+/)?(\w+)(?:/\w+)?\.(\w+)(?:/\w+)?", case)
    function = f"{names[1]}_{names[2]}_Test::TestBody" if names else ""
    try:
        gdb.decode_line(function or "''")
    except gdb.error:
        return
    gdb.Breakpoint(function, internal=True, temporary=True).silent = True
    quietly("with suppress-cli-notifications on -- continue")


def add_library_printers() -> None:
    """GDB finds libstdc++'s printers only for a library on this machine."""
    sys.path.append("/usr/share/gcc/python")
    try:
        __import__("libstdcxx.v6").v6.register_libstdcxx_printers(gdb.current_progspace())
    except (ImportError, RuntimeError):
        return


def start() -> None:
    # A library that the program loads later may name or hold scripts.
    quietly("set auto-load off")
    add_library_printers()
    gdb.events.stop.connect(SOURCES.locate_for_stack)
    for command in "print", "call", "output", "printf":
        gdb.execute(f"define hookpost-{command}\npython ask_server('qflakerec.Forget')\nend")
    gdb.execute("define hookpost-monitor\npython after_monitor()\nend")

    opening = bytes.fromhex(ask_server("qflakerec.Opening")).decode(errors="replace")
    at_failure, case, file = opening.split("\0", 2)
    SOURCES.locate_for_main()
    SOURCES.locate_for_stack()
    if at_failure:
        if file:
            go_back_to_assertion(file)
        select_users_frame()
    elif case:
        enter_test_body(case)
    gdb.execute("frame")


SOURCES = Sources()
start()
