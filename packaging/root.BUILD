# BUILD.bazel of the release archive.

alias(
    name = "flakerec",
    actual = "//recorder:flakerec",
    visibility = ["//visibility:public"],
)

exports_files(
    glob(["bin/*"]),
    visibility = ["//recorder:__pkg__"],
)
