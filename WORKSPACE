workspace(name = "flakerec")

# Everything is local, so that Debian's Bazel builds offline.

local_repository(
    name = "rules_cc",
    path = "third_party/rules_cc",
)

local_repository(
    name = "remote_coverage_tools",
    path = "third_party/remote_coverage_tools",
)

# From Debian's bazel-rules-java. Bazel loads it for every test, in any language.
local_repository(
    name = "rules_java",
    path = "/usr/share/bazel/rules/java",
)
