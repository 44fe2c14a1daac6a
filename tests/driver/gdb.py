"""Drives the real GDB, and speaks its remote protocol to `flakerec serve`."""

import re
import socket
from pathlib import Path

from driver.process import PATIENCE_SECONDS, Process
from driver.scenario import Scenario
from driver.schemas import ROOT

# GDB 16 changed the words.
HISTORY_ENDS = "(?:No more reverse-execution history|Reached end of recorded history)"


def line_of(subject: str, comment: str) -> str:
    """`FILE:LINE` of the subject's line that ends in that comment."""
    lines = (ROOT / f"tests/subjects/{subject}.cc").read_text().splitlines()
    [number] = [index + 1 for index, line in enumerate(lines) if line.endswith(f"// {comment}")]
    return f"{subject}.cc:{number}"


class Remote:
    """A client of the protocol."""

    def __init__(self, port: int) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port), PATIENCE_SECONDS)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._input = b""

    def send(self, packet: str) -> None:
        self.socket.sendall(f"${packet}#{sum(packet.encode()) % 256:02x}".encode())

    def receive(self) -> str:
        """The next packet that is not console output."""
        while not (found := re.search(rb"\$([^#]*)#..", self._input)):
            part = self.socket.recv(1 << 20)
            assert part, "the server has hung up"
            self._input += part
        self._input = self._input[found.end():]
        packet = found[1].decode("latin-1")
        if not re.fullmatch("O[0-9a-f]+", packet):
            return packet
        assert b"diverged" not in bytes.fromhex(packet[1:]), bytes.fromhex(packet[1:])
        return self.receive()

    def ask(self, packet: str) -> str:
        self.send(packet)
        return self.receive()

    def monitor(self, command: str) -> None:
        assert self.ask(f"qRcmd,{command.encode().hex()}") == "OK"


class GdbScenario(Scenario):
    def gdb(self, *commands: str, options: tuple[str, ...] = (), cwd: Path = ROOT) -> list[str]:
        """Debugs the capture, and returns GDB's output before the commands and then for each."""
        words = [word for command in commands for word in ("-ex", r"echo @@\n", "-ex", command)]
        result = Process([self.flakerec.path, "debug", *options, self.out, "--", "-nx", "-batch",
                          *words],
                         cwd, merge_output=True).finish()
        output = result.stdout.decode(errors="replace")
        self.assertEqual(result.status, 0, output)
        self.assertNotRegex(output, "diverged|Python Exception|Traceback|internal-error")
        return output.split("@@\n")

    def check(self, *steps: tuple[str, str], options: tuple[str, ...] = ()) -> None:
        """Each command's output must match its expression."""
        outputs = self.gdb(*(command for command, _ in steps), options=options)
        for (command, expected), output in zip(steps, outputs[1:], strict=True):
            self.assertRegex(output, f"(?s){expected}", f"{command}, in:\n{'@@'.join(outputs)}")

    def check_lldb(self, *steps: tuple[str, str], options: tuple[str, ...] = (),
                   port: int | None = None, cwd: Path = ROOT) -> None:
        """As `check`, under `debug --lldb`, or with a plain LLDB on the port of `serve`."""
        # LLDB 19 cannot unwind through glibc once it has read the machine's debug file for that.
        start = (["lldb", "-O", "settings set symbols.enable-external-lookup false",
                  "-o", f"gdb-remote 127.0.0.1:{port}"] if port else
                 [str(self.flakerec.path), "debug", "--lldb", *options, str(self.out), "--"])
        words = [word for command, _ in steps for word in ("-o", command)]
        result = Process([*start, "--no-lldbinit", "--batch", *words], cwd,
                         merge_output=True).finish()
        whole = result.stdout.decode(errors="replace")
        self.assertEqual(result.status, 0, whole)
        self.assertNotIn("diverged", whole)
        outputs = whole.split("(lldb) ")[-len(steps):]
        for (command, expected), output in zip(steps, outputs, strict=True):
            self.assertRegex(output, f"(?s)^{re.escape(command)}\n.*{expected}", whole)

    def serve(self, *options: str) -> int:
        """Returns the port."""
        self.server = self.start([self.flakerec.path, "serve", *options, self.out])
        self.wait_until(lambda: self.server.stdout_so_far().endswith(b"\n"), "the server listens")
        return int(self.server.stdout_so_far().removeprefix(b"Listening on 127.0.0.1:"))

    def connect(self, port: int) -> Remote:
        remote = Remote(port)
        self.addCleanup(remote.socket.close)
        return remote
