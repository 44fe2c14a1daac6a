"""Stand-ins for the modules that Bazel would download, so that it runs with no registry."""

import shutil
from collections.abc import Mapping
from pathlib import Path

# Debian's Bazel 7 has the other modules that Bazel needs. A C++ test uses none of these.
UNUSED_BY_7 = ["apple_support", "buildozer", "protobuf", "zlib"]

_UNUSED_BY_9 = [*UNUSED_BY_7, "rules_java", "rules_license", "rules_python"]

# They let a package load, and build nothing.
_EMPTY_RULES = """
def _empty(name, visibility = None, **attributes):
    native.filegroup(name = name, visibility = visibility)
cc_binary = _empty
cc_library = _empty
cc_test = _empty
sh_binary = _empty
"""

_FILES_FOR_9 = {
    "rules_cc/cc/BUILD": "",
    "rules_cc/cc/defs.bzl": _EMPTY_RULES,
    "rules_shell/shell/BUILD": "",
    "rules_shell/shell/sh_binary.bzl": _EMPTY_RULES,
    "platforms/host/constraints.bzl":
        'HOST_CONSTRAINTS = ["@platforms//cpu:x86_64", "@platforms//os:linux"]\n',
    "platforms/host/BUILD": """
load(":constraints.bzl", "HOST_CONSTRAINTS")
platform(name = "host", constraint_values = HOST_CONSTRAINTS, visibility = ["//visibility:public"])
""",
}


def write_modules(folder: Path, names: list[str], files: Mapping[str, str] = {}) -> None:
    modules = {f"{name}/MODULE.bazel": f'module(name = "{name}")\n' for name in names}
    for name, text in {**modules, **files}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def write_modules_for_9(folder: Path) -> None:
    """Bazel 9 has no C++ rules of its own, and Debian no rules_cc that works with it."""
    shutil.copytree("/usr/share/bazel/platforms", folder / "platforms")
    write_modules(folder, [*_UNUSED_BY_9, "platforms", "rules_cc", "rules_shell"], _FILES_FOR_9)
