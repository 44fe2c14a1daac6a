"""Targets for the test programs and scenarios, which BUILD.bazel finds by glob."""

load("//tools/bazel:cc.bzl", "UNRECORDED")
load("//tools/bazel:isolated_tool.bzl", "isolated_test")

def stem(path):
    """The name of a file, without its folder and extension."""
    return path.rpartition("/")[2].rpartition(".")[0]

def built_programs(name, srcs):
    """Builds each `FOLDER/NAME.cc` as `FOLDER/NAME`.

    Args:
      name: The name of a group of them all.
      srcs: One source file for each program.
    """
    binaries = [source.rpartition(".")[0] for source in srcs]
    for source, binary in zip(srcs, binaries):
        native.genrule(
            name = "build_" + binary.replace("/", "_"),
            srcs = [source, "build_program.sh", ":support"],
            outs = [binary],
            cmd = "$(location build_program.sh) $(CC) $(location %s) $@" % source + select({
                "//tools/bazel:warnings_are_errors": " -Werror",
                "//conditions:default": "",
            }),
            toolchains = ["@bazel_tools//tools/cpp:current_cc_toolchain"],
        )
    native.filegroup(name = name, srcs = binaries)

def driven_test(name, runner, data, tags = []):
    """A test that has `runner` try //recorder:flakerec on the program or scenario called `name`."""
    isolated_test(
        name = name,
        size = "small",
        timeout = "moderate",
        binary = runner,
        args = ["--flakerec=$(rootpath //recorder:flakerec)", "--built=tests", name],
        data = data + [":all_subjects", ":driver_files", "//recorder:flakerec"],
        variables = UNRECORDED,
        tags = tags,
    )
