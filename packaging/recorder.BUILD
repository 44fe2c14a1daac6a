# recorder/BUILD.bazel of the release archive, where the programs are built already.

load("//tools/bazel:isolated_tool.bzl", "STAND_INS", "if_recordable", "isolated_tool")

[isolated_tool(
    name = name,
    binary = if_recordable(
        "//:bin/" + name,
        stand_in,
    ),
    visibility = ["//visibility:public"],
) for name, stand_in in STAND_INS.items()]
