"""Whom the GDB server answers. The other user is the one that `hosted_runner` becomes."""

import os
import signal
import socket
import struct
import sys

from driver.gdb import GdbScenario
from driver.process import Command

NOBODY = 65534
# Prints the start of the reply to `?`, which is nothing if the server hangs up.
CLIENT = """
import contextlib, socket, sys
with socket.create_connection(("127.0.0.1", int(sys.argv[1]))) as server:
    with contextlib.suppress(ConnectionError):
        server.sendall(b"$?#3f")
        print(server.makefile("rb").read(3).decode(), end="")
"""
ANSWER = b"+$T"


class ServerAccessTest(GdbScenario):
    def setUp(self) -> None:
        super().setUp()
        self.record(["false"])
        self.as_nobody: Command = [self.subject("hosted_runner")]

    def require_another_user(self) -> None:
        user = int(self.start([*self.as_nobody, "id", "-u"]).finish().stdout)
        if user == os.geteuid():
            self.skipTest("only root can become another user")

    def ask(self, port: int, launcher: Command = ()) -> bytes:
        result = self.start([*launcher, sys.executable, "-c", CLIENT, str(port)]).finish()
        self.assert_status(result, 0)
        return result.stdout

    def serve_under(self, launcher: Command) -> int:
        self.server = self.start([*launcher, *self.flakerec.command, "serve", self.out])
        self.wait_until(lambda: b"\n" in self.server.stdout_so_far(), "the server listens")
        return int(self.server.stdout_so_far().rpartition(b":")[2])

    def refusals(self) -> list[str]:
        """Stops the server."""
        os.kill(self.server.pid, signal.SIGTERM)
        result = self.server.finish()
        return [line for line in result.stderr.decode().splitlines() if "refused" in line]

    def test_another_user_gets_nothing_and_the_server_listens_on(self) -> None:
        self.require_another_user()
        port = self.serve()
        self.assertEqual(self.ask(port, self.as_nobody), b"")
        self.assertEqual(self.ask(port), ANSWER)
        [refusal] = self.refusals()
        self.assertRegex(refusal, rf"another user \(uid {NOBODY}\).*--any-user")

    def test_any_user(self) -> None:
        self.require_another_user()
        self.assertEqual(self.ask(self.serve("--any-user"), self.as_nobody), ANSWER)
        self.assertEqual(self.refusals(), [])

    def test_a_confined_server_answers_its_own_user_and_not_root(self) -> None:
        self.require_another_user()
        self.become_hosted()
        port = self.serve_under([])
        self.assertEqual(self.ask(port), b"")
        self.assertEqual(self.ask(port, self.as_nobody), ANSWER)
        [refusal] = self.refusals()
        self.assertIn("(uid 0)", refusal)

    def test_an_unmapped_user_is_not_taken_for_nobody(self) -> None:
        self.require_another_user()
        namespace = ["unshare", f"--map-user={NOBODY}"]
        if self.start([*namespace, "true"]).finish().status != 0:
            self.skipTest("user namespaces are not allowed")
        self.assertEqual(self.ask(self.serve_under(namespace), self.as_nobody), b"")
        [refusal] = self.refusals()
        self.assertIn("unknown", refusal)

    def test_packets_of_a_closed_connection_are_not_obeyed(self) -> None:
        port = self.serve()
        # While the server is busy with this one, the others wait to be accepted.
        first = self.connect(port)
        first.ask("?")
        for resets in False, True:
            waiting = self.connect(port)
            waiting.send("k")
            waiting.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER,
                                      struct.pack("ii", resets, 0))
            waiting.socket.close()
        first.socket.close()
        self.assertEqual(self.ask(port), ANSWER)
        self.assertEqual(["unknown" in refusal for refusal in self.refusals()], [True, True])

    def test_the_socket_of_debug_is_in_a_private_folder(self) -> None:
        gdb = self.folder / "gdb"
        gdb.write_text('#!/bin/sh\nfor word; do case $word in *connect.gdb)\n'
                       'socket=$(sed -n "s/^target remote //p" "$word")\n'
                       'stat -L -c "%F %a" "${socket%/*}"; test -S "$socket"; exit; esac; done\n')
        gdb.chmod(0o755)
        result = self.command("debug", "--gdb", gdb, self.out)
        self.assertEqual((result.status, result.stdout), (0, b"directory 700\n"))
