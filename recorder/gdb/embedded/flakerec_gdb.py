"""Fits GDB to a flakerec replay. Source it once GDB has connected; `flakerec debug` does."""

import json
import os
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath
from typing import Any

import gdb  # type: ignore[import]

GDB_MAJOR = int(gdb.convenience_variable("_gdb_major"))
SYSTEM_FOLDERS = ("/usr/", "/opt/", "../", "./")
FRAMEWORKS = ("testing::", "Catch::", "doctest::", "boost::unit_test::", "boost::test_tools::",
              "boost::execution_monitor::")
# The functions that the macros of Catch2 2 and 3, doctest and Boost.Test make of a case's body.
BODY = re.compile(r"\b((?:_*C_A_T_C_H_|CATCH2_INTERNAL_|_?DOCTEST_ANON_(?:FUNC|TMP|CLASS)_)\w*\d|"
                  r"\w+(?=(?:<.*>)?::test_method))(?:<.*>)?(::test|::f|::test_method)?\(")


def quietly(command: str) -> str:
    output: str = gdb.execute(command, to_string=True)
    return output


def run_quietly(command: str) -> None:
    """For a command that resumes the program, whose stop GDB would announce."""
    quietly(f"with suppress-cli-notifications on -- {command}" if GDB_MAJOR >= 12 else command)


def ask_server(packet: str) -> str:
    return quietly(f"maintenance packet {packet}").split('"')[-2]


def frames() -> Iterator[Any]:
    frame = gdb.newest_frame()
    while frame is not None:
        yield frame
        frame = frame.older()


def is_users(frame: Any) -> bool:
    table = frame.find_sal().symtab
    if table is None or (frame.name() or "").startswith(FRAMEWORKS):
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
        quietly(f"set directories {root}:{gdb.parameter('directories')}")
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
    quietly("maintenance flush register-cache" if GDB_MAJOR >= 11 else "flushregs")
    # Setting the size empties the cache of memory.
    quietly(f"set dcache size {gdb.parameter('dcache size')}")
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
            ask_server(f"qflakerec.BackToCall:{int(frame.read_register('sp')):x}")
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
    run_quietly("continue")


def run_to(functions: Iterable[str], command: str) -> bool:
    """Passes over signals, which a framework may handle. False if no function was reached."""
    breakpoints = [gdb.Breakpoint(function, internal=True) for function in functions]
    for breakpoint in breakpoints:
        breakpoint.silent = True
    stops: list[object] = []
    gdb.events.stop.connect(stops.append)
    while breakpoints and (not stops or isinstance(stops.pop(), gdb.SignalEvent)):
        run_quietly(command)
    gdb.events.stop.disconnect(stops.append)
    has_arrived = any(breakpoint.hit_count for breakpoint in breakpoints)
    for breakpoint in breakpoints:
        breakpoint.delete()
    return has_arrived


def go_back_to_throw() -> None:
    try:
        gdb.decode_line("*__cxa_throw")
    except gdb.error:
        return  # The program is static and stripped.
    while run_to(["*__cxa_throw"], "reverse-continue"):
        # Boost.Test throws one of its own in turn. The second argument is a std::type_info.
        name = gdb.parse_and_eval(f"((char**) ${ask_server('qflakerec.SecondArgument')})[1]")
        if "execution_exception" not in name.string("latin-1"):
            return
    quietly("monitor failure")


def case_bodies() -> Iterator[tuple[str, str, int]]:
    """Each function, with the file and line that declare it, if they are known."""
    file = ""
    for words in r"C_A_T_C_H_\|CATCH2_INTERNAL_\|DOCTEST_ANON_", "::test_method":
        for line in quietly(f"info functions -q {words}").splitlines():
            if line.startswith("File "):
                file = line[len("File "):-1]
            elif found := BODY.search(line):
                number = line.partition(":\t")[0]
                yield found[1] + (found[2] or ""), file, int(number) if number.isdigit() else 0


def bodies_named(case: str) -> Iterator[str]:
    """Only Boost.Test names a function after its case. The others have the name in the source."""
    literal = json.dumps(case.removeprefix("Scenario: "), ensure_ascii=False)
    sources: dict[str, list[str]] = {}
    for function, file, line in case_bodies():
        if function.endswith("::test_method"):
            if function == case.rpartition("/")[2] + "::test_method":
                yield case.replace("/", "::") + "::test_method"
        elif line:
            if file not in sources:
                table = gdb.decode_line(f"'{file}':{line}")[1][0].symtab
                SOURCES.locate(table)
                path = Path(table.fullname())
                sources[file] = (path.read_text(errors="replace").split("\n")
                                 if path.is_file() else [])
            if literal in declaration(sources[file], line):
                yield f"'{file}':{function}"


def declaration(lines: list[str], number: int) -> str:
    """The use of a macro that takes up that line, with adjacent string literals joined."""
    first = next((index for index in range(min(number, len(lines)) - 1, -1, -1)
                  if re.match(r"\s*[A-Z_]+\s*\(", lines[index])), 0)
    text = "\n".join(lines[first:first + 10])
    return re.sub(r'"\s+"', "", re.split(r"\)\s*\{", text)[0])


def enter_case(case: str, start: str) -> None:
    """`start` is where the case starts, as far as the server knows from the test's output."""
    if start == "here":
        enter_test_body(case)
    elif start == "earlier":
        if not run_to({function for function, _, _ in case_bodies()}, "reverse-continue"):
            quietly(f"monitor case {case}")
            gdb.write("flakerec: found no function for the case; this is its first failure\n")
    elif not run_to(set(bodies_named(case)), "continue"):
        gdb.write(f"flakerec: found no case {case} that ran. Finding one that passed takes debug "
                  "information, and for Catch2 and doctest the sources.\n", gdb.STDERR)
        gdb.execute("with confirm off -- quit 2")


def add_library_printers() -> None:
    """GDB finds libstdc++'s printers only for a library on this machine."""
    sys.path.append("/usr/share/gcc/python")
    try:
        __import__("libstdcxx.v6").v6.register_libstdcxx_printers(gdb.current_progspace())
    except (ImportError, RuntimeError):
        return


def start() -> None:
    # In the C locale, any use from Python of a path that is not ASCII would raise an error.
    if "ANSI_X3.4-1968" in quietly("show host-charset"):
        quietly("set host-charset UTF-8")
    # A library that the program loads later may name or hold scripts.
    quietly("set auto-load off")
    add_library_printers()
    gdb.events.stop.connect(SOURCES.locate_for_stack)
    for command in "print", "call", "output", "printf":
        gdb.execute(f"define hookpost-{command}\npython ask_server('qflakerec.Forget')\nend")
    gdb.execute("define hookpost-monitor\npython after_monitor()\nend")

    opening = bytes.fromhex(ask_server("qflakerec.Opening")).decode(errors="replace")
    at_failure, case_start, case, file = opening.split("\0", 3)
    SOURCES.locate_for_main()
    SOURCES.locate_for_stack()
    if at_failure:
        if at_failure == "exception":
            go_back_to_throw()
        elif file:
            go_back_to_assertion(file)
        select_users_frame()
    elif case:
        enter_case(case, case_start)
    gdb.execute("frame")


SOURCES = Sources()
start()
