workspace(name = "flakerec")

load("//tools/bazel:offline.bzl", "offline_repositories")

offline_repositories()
