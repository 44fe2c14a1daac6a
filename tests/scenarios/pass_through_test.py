"""The script that stands in for the wrapper on other platforms takes the wrapper's arguments."""

import re

from driver.process import Result
from driver.scenario import Scenario, shell
from driver.schemas import ROOT


class PassThroughTest(Scenario):
    def wrap(self, *options: str, **env: str) -> Result:
        return self.start([ROOT / "tools/bazel/pass_through.sh", *options,
                           *shell('echo "$0"; exit 3'), "--keep"], env=env).finish()

    def test_every_option_is_passed_over(self) -> None:
        options = re.findall(r"(?m)^  (?:-o, )?(--[a-z-]+)( \S)?",
                             self.command("record", "--help").stdout.decode())
        self.assertIn(("--max-overhead", " S"), options)
        spellings = [["-o", "x"], ["-ox"], ["--"], ["--require=0"]]
        for name, has_value in options:
            if name not in ("--help", "--version", "--require"):
                spellings += [[name, "1"] if has_value else [name], [f"{name}=1"]]
        for words in spellings:
            with self.subTest(words):
                result = self.wrap(*words)
                self.assert_one_line_error(result, 3, "unrecorded")
                self.assertEqual(result.stdout, b"--keep\n")

    def test_require_refuses(self) -> None:
        for result in self.wrap("--require"), self.wrap(FLAKEREC_REQUIRE="1"):
            self.assert_one_line_error(result, 125, "x86-64 Linux")
            self.assertEqual(result.stdout, b"")
