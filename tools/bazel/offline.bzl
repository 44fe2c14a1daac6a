"""What Debian's Bazel needs in order to work with no downloads."""

def _link_folder(repository):
    folder = repository.path(repository.attr.marker).dirname.dirname.get_child("third_party").get_child(repository.name)
    for entry in folder.readdir():
        repository.symlink(entry, entry.basename)

_stand_in = repository_rule(
    implementation = _link_folder,
    attrs = {"marker": attr.label(default = Label("//tools:BUILD.bazel"))},
)

# buildifier: disable=unnamed-macro
def offline_repositories():
    """Declares the repositories that Bazel loads for any C++ test."""
    _stand_in(name = "rules_cc")
    _stand_in(name = "remote_coverage_tools")

    # From Debian's bazel-rules-java.
    native.local_repository(name = "rules_java", path = "/usr/share/bazel/rules/java")
