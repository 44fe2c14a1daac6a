"""The help, the man page, completion, and progress on a terminal."""

import os
import pty
import re
import subprocess

from driver.process import PATIENCE_SECONDS, clean_environment
from driver.scenario import Scenario, shell
from driver.schemas import ROOT

PACKAGING = ROOT / "packaging"


class HelpTest(Scenario):
    def complete_in_bash(self, *words: str) -> list[str]:
        script = ('source "$0"; COMP_WORDS=("$@") COMP_CWORD=$(($# - 1)); _flakerec "$1"; '
                  'echo "${COMPREPLY[@]}"')
        return self.start(["bash", "-c", script, PACKAGING / "completion.bash", self.flakerec.path,
                           *words]).finish().stdout.decode().split()

    def complete_in_zsh(self, *words: str) -> list[str]:
        script = ('file=$0 words=("$@") CURRENT=$# PREFIX=$@[-1]; '
                  'compadd() { print -l -- ${(M)${@:#--}:#$PREFIX*} }; _files() { }; source $file')
        return self.start(["zsh", "-c", script, PACKAGING / "completion.zsh", self.flakerec.path,
                           *words]).finish().stdout.decode().split()

    def test_version(self) -> None:
        self.assertRegex(self.command("--version").stdout, rb"^flakerec \d+\.\d+\.\d+\n$")

    def test_the_page_of_syscalls_is_up_to_date(self) -> None:
        self.assertEqual((ROOT / "docs/syscalls.md").read_text(),
                         self.command("doctor", "--syscalls").stdout.decode())

    def test_completion(self) -> None:
        for complete in self.complete_in_bash, self.complete_in_zsh:
            self.assertEqual(complete("re"), ["record", "replay"])
            self.assertEqual(complete("--v"), ["--version"])
            self.assertEqual(complete("ctest", "--dr"), ["--drop-env", "--drop-secrets"])
            self.assertEqual(complete("serve", "--an"), ["--any-user"])
            self.assertEqual(complete("collect", "x", "--o"), ["--out"])
            self.assertEqual(complete("record", "--keep", "a"), ["always"])
            self.assertEqual(complete("replay", ""), [])

    def test_the_man_page_has_every_command_and_option(self) -> None:
        page = self.start(["groff", "-man", "-ww", "-Tascii", "-P-cbou", "-rHY=0",
                           PACKAGING / "flakerec.1"]).finish()
        self.assertEqual(page.stderr, b"")
        commands = self.complete_in_bash("")
        self.assertGreaterEqual(len(commands), 8)
        for command in commands:
            self.assertRegex(page.stdout.decode(), rf"\n +{command}\b")
            for option in self.complete_in_bash(command, "-"):
                self.assertIn(option, page.stdout.decode())

    def test_progress_shows_on_a_terminal_alone(self) -> None:
        large = self.recording(shell("dd if=/dev/zero of=/dev/null bs=1M count=40 2>&-; exit 1"))
        self.assertNotIn(b"\r", self.start(large).finish().stderr)
        screen, terminal = pty.openpty()
        with open(screen, "rb", buffering=0), open(terminal, "wb"):
            subprocess.run(large, cwd=self.folder, env=clean_environment(), stderr=terminal,
                           timeout=PATIENCE_SECONDS)
            shown = b""
            while b"flakerec replay" not in shown:
                shown += os.read(screen, 4096)
        self.assertTrue(re.match(rb"\r\x1b\[Kflakerec: saving the capture\.\.\.\r\x1b\[K", shown))
