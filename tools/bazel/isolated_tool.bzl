"""Shields a program from the flags of the build that it serves."""

def _isolated_tool(ctx):
    link = ctx.actions.declare_file(ctx.label.name)
    ctx.actions.symlink(output = link, target_file = ctx.executable.binary, is_executable = True)
    runfiles = ctx.attr.binary[DefaultInfo].default_runfiles
    return [DefaultInfo(executable = link, runfiles = runfiles)]

def _isolated_test(ctx):
    return _isolated_tool(ctx) + [testing.TestEnvironment(ctx.attr.variables)]

_ATTRIBUTES = {"binary": attr.label(cfg = "exec", executable = True, mandatory = True)}

isolated_tool = rule(
    doc = """A link to `binary` as built in the exec configuration.

Bazel builds a `--run_under` target with the test's own flags, such as `-c dbg` or
`--copt=-fsanitize=address`. The exec configuration is optimised and has none of them.""",
    implementation = _isolated_tool,
    attrs = _ATTRIBUTES,
    executable = True,
)

isolated_test = rule(
    doc = "Likewise for a unit test, which thus links the tools' own objects: none is built twice.",
    implementation = _isolated_test,
    attrs = dict(_ATTRIBUTES, variables = attr.string_dict()),
    test = True,
)
