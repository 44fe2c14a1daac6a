"""`flakerec explain` names the lines, and says how sure it is."""

from driver.bugs import BugScenario, line_of
from driver.flakerec import Json
from driver.scenario import shell


def places(finding: Json) -> list[str]:
    return [stack["place"] for stack in finding["stacks"]]


class ExplainTest(BugScenario):
    def test_a_race_and_its_crash(self) -> None:
        self.hunt(self.case("Bug.NulledBetweenCheckAndUse", "O0"))
        uses, clears = line_of("order.cc", "// uses"), line_of("order.cc", "// clears")
        self.assertEqual(places(self.finding("crash")), [uses])
        race = self.finding("race")
        self.assertEqual((race["certainty"], race["variable"]), ("observed", "current"))
        self.assertEqual(places(race), [uses, clears, uses])
        self.assertEqual(len({stack["thread"] for stack in race["stacks"]}), 2)
        self.assertLessEqual(self.manifest()["schedule"]["forced_switches"], 2)

        self.command("collect", "-o", "report", self.out)
        self.assertIn("a race on `current`", (self.folder / "report/index.html").read_text())

    def test_a_race_within_one_instruction(self) -> None:
        self.hunt(self.case("Bug.OneIncrementEach"))
        race = self.finding("race")
        self.assertEqual(race["variable"], "hits")
        self.assertEqual(set(places(race)), {line_of("atomicity.cc", "// counts")})

    def test_an_unshrunk_schedule_is_explained_without_its_pauses(self) -> None:
        self.hunt(self.case("Bug.FreedTwice"), "--no-shrink")
        kinds = [finding["kind"] for finding in self.findings()]
        self.assertEqual(kinds[0], "atomicity")
        self.assertFalse({"race", "switch", "delay"} & set(kinds))

    def test_a_deadlock(self) -> None:
        self.hunt(self.case("Bug.TransfersBothWays", "O0"), "--no-shrink")
        first, second = self.finding("deadlock")["stacks"][:2]
        self.assertEqual({first["place"], second["place"]}, {line_of("waiting.cc", "// locks")})
        self.assertIn(f"which thread {second['thread']} holds", first["label"])
        self.assertRegex(first["label"] + second["label"],
                         "`savings`.*`current`|`current`.*`savings`")

    def test_a_lost_wake_up(self) -> None:
        self.hunt(self.case("Bug.FlagSetWithoutTheLock", "O0"), "--no-shrink")
        text = self.command("explain", self.out).stdout.decode()
        self.assertIn("a lost wake-up on `changed`", text)
        text = self.command("explain", "--all", self.out).stdout.decode()
        self.assertRegex(text, r"waits for thread \d+ to end")
        self.assertIn("waits for the condition variable `changed`", text)
        self.assertIn(line_of("waiting.cc", "// waits"), text)

    def test_a_delay(self) -> None:
        self.hunt(self.case("Bug.SleepForAThread"))
        delay = self.finding("delay")
        self.assertRegex(delay["text"], r"was held for [\d.]+ ms")
        self.assertEqual(places(delay)[1], line_of("order.cc", "// sleeps"))

    def test_a_hang(self) -> None:
        self.record([self.subject("debug_cases"), "--gtest_filter=*Hangs"], "--timeout", "2")
        [stack] = self.finding("hang")["stacks"]
        self.assertRegex(f"{stack['label']} {stack['place']}", "waits in pause .*debug_cases.cc")

    def test_only_the_input_that_mattered(self) -> None:
        self.record([self.subject("debug_cases"), "--gtest_filter=*Passes:*Luck"])
        self.assertEqual(self.findings()[0]["kind"], "random")
        self.assertNotIn("addresses", [finding["kind"] for finding in self.findings()])

    def test_no_symbols_a_pass_and_no_capture(self) -> None:
        self.record(shell("kill -SEGV $$"))
        self.assertIn("SIGSEGV", self.finding("crash")["text"])
        self.record(["true"], "--keep", "always", "-o", "passed")
        self.assertEqual(self.command("explain", "passed").stdout, b"true passed.\n")
        self.assert_one_line_error(self.command("explain", "missing"), 2, "missing")
