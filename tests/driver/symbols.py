"""Builds a small program that crashes, in a build tree that a test can then remove."""

import json
import shutil
from pathlib import Path
from typing import Any

from driver.gdb import GdbScenario
from driver.process import Result

# They include nothing, so that they compile in no time.
SOURCES = {
    "account.h": """\
struct Account { long number; int balance; };
int Withdraw(Account* account, int amount);
""",
    "account.cc": """\
#include "account.h"
static inline __attribute__((always_inline)) void Require(bool holds) {
  if (!holds) __builtin_trap();
}
int Withdraw(Account* account, int amount) {
  Require(amount <= account->balance);
  return account->balance -= amount;
}
""",
    "main.cc": """\
#include "account.h"
Account savings = {7, 100};
int main(int count, char**) {
  Withdraw(&savings, 30 * count);
  return Withdraw(&savings, 80 * count) + 1;
}
""",
}
# Debian 13 has GNU's in a package that 12 lacks.
DWP = "dwp" if shutil.which("dwp") else "llvm-dwp"
STACK = [("Require", "account.cc", 3), ("Withdraw", "account.cc", 6), ("main", "main.cc", 5)]


class SymbolsScenario(GdbScenario):
    def setUp(self) -> None:
        super().setUp()
        self.tree = self.folder / "build tr\u00e9e"
        self.start_again()

    def start_again(self) -> None:
        for folder in self.out, self.tree:
            shutil.rmtree(folder, ignore_errors=True)
        self.tree.mkdir()
        for name, text in SOURCES.items():
            (self.tree / name).write_text(text)

    def build(self, script: str) -> None:
        command = ["env", "-C", str(self.tree), "sh", "-ec", script]
        self.assert_status(self.start(command).finish(), 0)

    def record_and_remove(self, program: str | Path = "t", *options: str, **env: str) -> Result:
        recorded = self.record([self.tree / program], *options, env=env)
        self.assertLess(recorded.status, 0, str(recorded))
        shutil.rmtree(self.tree)
        return recorded

    def explanation(self) -> Any:
        result = self.command("explain", "--json", self.out)
        self.assert_status(result, 0)
        return json.loads(result.stdout)

    def explained_stack(self) -> list[tuple[str, str, int]]:
        frames = self.explanation()["findings"][0]["stacks"][0]["frames"]
        return [(frame["function"], Path(frame["file"]).name, frame["line"])
                for frame in frames if frame["file"]]
