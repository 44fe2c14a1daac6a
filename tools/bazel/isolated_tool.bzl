"""Shields a program from the flags of the build that it serves."""

def _isolated_tool(ctx):
    link = ctx.actions.declare_file(ctx.label.name)
    ctx.actions.symlink(output = link, target_file = ctx.executable.binary, is_executable = True)
    runfiles = ctx.runfiles(files = ctx.files.data)
    for target in [ctx.attr.binary] + ctx.attr.data:
        runfiles = runfiles.merge(target[DefaultInfo].default_runfiles)
    return [DefaultInfo(executable = link, runfiles = runfiles)]

def _isolated_test(ctx):
    return _isolated_tool(ctx) + [testing.TestEnvironment(ctx.attr.variables)]

_ATTRIBUTES = {
    "binary": attr.label(allow_files = True, cfg = "exec", executable = True, mandatory = True),
    "data": attr.label_list(allow_files = True),
}

isolated_tool = rule(
    doc = """A link to `binary` as built in the exec configuration.

Bazel builds a `--run_under` target with the test's own flags, such as `-c dbg` or
`--copt=-fsanitize=address`. The exec configuration is optimised and has none of them.""",
    implementation = _isolated_tool,
    attrs = _ATTRIBUTES,
    executable = True,
)

isolated_test = rule(
    doc = """Likewise for a unit test, which thus links the tools' own objects: none is built twice.

It runs scripts too: Bazel 9 has no `sh_test` of its own, and Debian has no rules_shell.""",
    implementation = _isolated_test,
    attrs = dict(_ATTRIBUTES, variables = attr.string_dict()),
    test = True,
)

def if_recordable(program, otherwise):
    """Chooses by the platform."""
    return select({"//tools/bazel:can_record": program, "//conditions:default": otherwise})

# What stands in for each program on a platform that flakerec does not run on.
STAND_INS = {
    "flakerec": "//tools/bazel:unavailable.sh",
    "wrap": "//tools/bazel:pass_through.sh",
}
