"""The commands that make up each suite."""

import dataclasses
import fnmatch
import json
import os
import subprocess
from collections.abc import Callable
from pathlib import Path

from driver.process import Command
from real_software import sources

PYTHON = "/usr/bin/python3.11"
PYTHON_MODULES = ["mmap", "os", "select", "signal", "socket", "subprocess", "threading"]

# Cases that name another host, or a kind of socket that a network namespace does not confine.
LIBUV_LEFT_OUT = ["getaddrinfo_*", "getnameinfo_*", "tcp_close_while_connecting",
                  "tcp_connect_timeout", "udp_connect*", "udp_multicast_*", "udp_send_hang_loop"]
PYTHON_LEFT_OUT = ["*VSOCK*", "*Bluetooth*", "*QIPCRTR*", "*CANTest*", "*J1939*", "*ISOTP*",
                   "*RDSTest*", "*TIPC*", "*host_resolution*", "*getnameinfo*"]
ZEROMQ_LEFT_OUT = ["*tipc*", "test_radio_dish", "test_connect_resolve", "test_socks",
                   "unittest_ip_resolver", "unittest_udp_address"]


@dataclasses.dataclass(frozen=True)
class Case:
    name: str
    command: Command
    folder: Path | None = None  # To run in, if not in an empty one.


def _programs(folder: Path, glob: str) -> list[Case]:
    return [Case(path.name, [path]) for path in sorted(folder.glob(glob))
            if path.is_file() and os.access(path, os.X_OK)]


def _ctest_cases(package: str) -> list[Case]:
    listing = subprocess.check_output(["ctest", "--show-only=json-v1"], cwd=sources.build(package))
    return [Case(test["name"], test["command"]) for test in json.loads(listing)["tests"]]


def _libuv() -> list[Case]:
    runner = sources.build("libuv1") / "uv_run_tests_a"
    listing = subprocess.check_output([runner, "--list"], env={"UV_RUN_AS_ROOT": "1"}, text=True)
    names = [line.split()[0] for line in listing.splitlines()]
    return [Case(name, [runner, name], sources.fetch("libuv1")) for name in names
            if not any(fnmatch.fnmatch(name, glob) for glob in LIBUV_LEFT_OUT)]


def _zeromq() -> list[Case]:
    return [case for case in _ctest_cases("zeromq3")
            if not any(fnmatch.fnmatch(case.name, glob) for glob in ZEROMQ_LEFT_OUT)]


def _python() -> list[Case]:
    asyncio = sorted(Path("/usr/lib/python3.11/test/test_asyncio").glob("test_*.py"))
    modules = [f"test_{name}" for name in PYTHON_MODULES]
    modules += [f"test_asyncio.{path.stem}" for path in asyncio]
    left_out = [word for glob in PYTHON_LEFT_OUT for word in ("-i", glob)]
    return [Case(name, [PYTHON, "-m", "test", "-W", *left_out, name]) for name in modules]


def _node() -> list[Case]:
    return [Case(path.stem, ["node", path]) for path in sorted(Path(__file__).parent.glob("*.js"))]


SUITES: dict[str, Callable[[], list[Case]]] = {
    "abseil": lambda: _ctest_cases("abseil"),
    "googletest": lambda: _programs(sources.build("googletest"), "google*/*"),
    "leveldb": lambda: _ctest_cases("leveldb"),
    "libuv": _libuv,
    "node": _node,
    "python": _python,
    "zeromq": _zeromq,
}
