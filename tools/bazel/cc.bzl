"""The project's C++ targets: a library and a unit test for each folder, and the programs."""

load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_library")
load(":isolated_tool.bzl", "isolated_test")

# Not in .bazelrc, which a workspace that depends on this one never reads.
COPTS = ["-std=c++20", "-Wall", "-Wextra"]

# The environment of a test that uses ptrace itself, and so cannot run under //recorder:wrap.
UNRECORDED = {"FLAKEREC_SKIP": "*"}

# The tags of what isolated_tool.bzl builds, so that `//...` does not build it a second time.
ISOLATED = ["manual"]

def folder_library(name, deps, visibility, exclude = [], test_data = [], test_uses_ptrace = False):
    """Makes a library of this folder's sources, and one test of its `*_test.cc` files, if any.

    The sources are compiled as one translation unit, since most of a small file's time goes to its
    headers. Each file in its `embedded` folder becomes a string constant.

    Args:
      name: The library's name. The test's is `<name>_test`.
      deps: The parts below this one.
      visibility: The parts above it.
      exclude: Sources that another target compiles.
      test_data: Files that the test reads.
      test_uses_ptrace: Whether the test must run unrecorded.
    """
    embedded = native.glob(["embedded/*"], allow_empty = True)
    for file in embedded:
        native.genrule(
            name = "embed_" + file,
            srcs = [file, "//tools:embed_text.sh"],
            outs = [file + ".cc"],
            cmd = "$(location //tools:embed_text.sh) $(location %s) $@" % file,
        )
    sources = native.glob(["*.cc"], exclude = ["*_test.cc", "*_main.cc"] + exclude)
    unit = name + "_unit.cc"
    native.genrule(
        name = "join_" + name,
        outs = [unit],
        cmd = "printf '#include \"%s/%%s\"\\n' %s >$@" % (native.package_name(), " ".join(sources)),
        tags = ISOLATED,
    )
    cc_library(
        name = name,
        srcs = [unit] + [file + ".cc" for file in embedded],
        hdrs = native.glob(["*.h"]),
        textual_hdrs = sources,
        copts = COPTS,
        linkstatic = True,
        tags = ISOLATED,
        visibility = visibility,
        deps = deps,
    )
    tests = native.glob(["*_test.cc"], allow_empty = True)
    if tests:
        cc_binary(
            name = name + "_test_main",
            testonly = True,
            srcs = tests,
            # Optimising GoogleTest's macros is slow, and gains nothing.
            copts = COPTS + ["-O0", "-U_FORTIFY_SOURCE"],
            tags = ISOLATED,
            deps = [name, Label("//third_party:gtest_main")],
        )
        isolated_test(
            name = name + "_test",
            size = "small",
            binary = name + "_test_main",
            data = test_data,
            variables = UNRECORDED if test_uses_ptrace else {},
        )

def quick_starting_binary(name, **attributes):
    """A program that loads as few shared libraries as it can."""
    cc_binary(
        name = name,
        copts = COPTS,
        # Bazel links with `gcc -lstdc++`, which ignores -static-libstdc++. Naming the archive
        # leaves the shared library unneeded.
        linkopts = ["-Wl,--as-needed", "-l:libstdc++.a", "-static-libgcc", "-pthread"],
        tags = ISOLATED,
        **attributes
    )

def repository_folder():
    """A glob for this repository's folder in a runfiles tree."""
    return native.repository_name().lstrip("@") or "*"
