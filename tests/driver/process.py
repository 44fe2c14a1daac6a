"""Runs a command in a clean environment, with a time limit."""

import contextlib
import dataclasses
import os
import resource
import shlex
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

Command = Sequence[str | Path]

# Far more than any run needs, even on a loaded machine.
PATIENCE_SECONDS = 60.0

# The settings and secrets of whatever runs the driver must not reach the flakerec under test.
_KEPT_VARIABLES = ("HOME", "LANG", "PATH", "TMPDIR", "TZ", "USER")


@dataclasses.dataclass(frozen=True)
class Result:
    status: int  # Negative for a signal.
    stdout: bytes
    stderr: bytes

    def __str__(self) -> str:
        ending = signal.strsignal(-self.status) if self.status < 0 else f"exit {self.status}"
        return f"{ending}\n{self.stderr[-2000:].decode(errors='replace')}".rstrip()


class Hang(AssertionError):
    """A command outlasted its time limit."""


def forbid_core_dumps() -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def clean_environment() -> dict[str, str]:
    return {k: v for k, v in os.environ.items() if k in _KEPT_VARIABLES}


@contextlib.contextmanager
def public_folder() -> Iterator[Path]:
    """A temporary folder that any user can read."""
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o755)
        yield Path(name).resolve()


def _contents(descriptor: int) -> bytes:
    return os.pread(descriptor, os.fstat(descriptor).st_size, 0)


class Process:
    """A command in a session of its own. Its output goes to files, as under Bazel."""

    def __init__(self, command: Command, cwd: Path, *, stdin: bytes = b"",
                 env: Mapping[str, str] | None = None, merge_output: bool = False) -> None:
        self._description = shlex.join(map(str, command))
        self._stdout = tempfile.TemporaryFile("a+b")
        self._stderr = tempfile.TemporaryFile("a+b")
        with tempfile.TemporaryFile() as source:
            source.write(stdin)
            source.seek(0)
            self._child = subprocess.Popen(
                command, cwd=cwd, env={**clean_environment(), **(env or {})}, stdin=source,
                stdout=self._stdout, stderr=self._stdout if merge_output else self._stderr,
                start_new_session=True)
        self.pid = self._child.pid

    def stdout_so_far(self) -> bytes:
        return _contents(self._stdout.fileno())

    def kill(self) -> None:
        """Ends the process group, unless its leader has been reaped."""
        if self._child.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.pid, signal.SIGKILL)
            self._child.wait()

    def finish(self, seconds: float = PATIENCE_SECONDS) -> Result:
        with self._stdout, self._stderr:
            try:
                status = self._child.wait(seconds)
            except subprocess.TimeoutExpired:
                raise Hang(f"hung for {seconds:g} s: {self._description}") from None
            finally:
                self.kill()
            return Result(status, self.stdout_so_far(), _contents(self._stderr.fileno()))
