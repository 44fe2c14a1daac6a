"""Each kind of --vary finds its failure, which is shrunk to that kind, named and replayed."""

import shutil

from driver.bugs import BugScenario
from driver.flakerec import Json
from driver.process import Command, Result


class VaryTest(BugScenario):
    def variations(self) -> dict[str, Json]:
        return {each["kind"]: each for each in self.manifest()["schedule"]["variations"]}

    def check(self, name: str, kind: str, words: str) -> None:
        result = self.hunt(self.case(f"Varied.{name}"), "--check-memory")
        self.assert_status(result, 1)
        self.assertRegex(result.stdout.decode(), rf"(?s)\| bench/bugs/varied.cc.*needs `{kind}`")
        self.assertEqual([name for name, each in self.variations().items() if each["is_needed"]],
                         [kind])
        self.assertRegex(self.finding("variation")["text"], words)
        self.flakerec.check_complete_replay(self.capture(), b"")

    def test_date(self) -> None:
        self.check("Date", "date", r"across [\d-]+ \d\d:00:00")

    def test_short_reads(self) -> None:
        self.check("Io", "io", r"read on a stream socket was cut short, to \d+ of 16")

    def test_short_received_messages(self) -> None:
        self.check("IoOfMessages", "io", r"recvmsg on a stream socket was cut short, to \d+ of 16")

    def test_short_sent_messages(self) -> None:
        self.check("IoOfSentMessages", "io", r"sendmsg on a .* cut short, to \d+ of 16")

    def test_short_messages_lose_nothing(self) -> None:
        self.assert_status(self.hunt(self.case("Sound.MovesAllOfAMessage"), "--vary=schedule,io",
                                     "--runs=60"), 0)

    def test_the_order_of_ready_descriptors(self) -> None:
        self.check("IoOfEpoll", "io", "epoll_wait")

    def test_listing(self) -> None:
        self.check("Listing", "listing", "listed in another order")

    def test_memory(self) -> None:
        self.check("Memory", "memory", "malloc filled")

    def test_cores(self) -> None:
        self.check("Cores", "cores", "saw [57] CPUs")

    def test_stores(self) -> None:
        self.check("Stores", "stores", "buffer")
        self.assertEqual(self.findings()[0]["kind"], "variation")

    def test_an_ordinary_race_is_not_blamed_on_stores(self) -> None:
        for seed in range(6):
            result = self.hunt([self.subject("debug_deposits")], "--vary=schedule,stores", "-j1",
                               f"--seed={seed}")
            self.assert_status(result, 1)
            self.assertNotIn(b"needs `stores`", result.stdout)

    def test_stores_keep_to_fences_and_their_order(self) -> None:
        for name in "StoresWithAFence", "StoresInOrder", "StoresBesideTheStack":
            result = self.hunt(self.case(f"Sound.{name}"), "--vary=schedule,stores", "--runs=60")
            self.assert_status(result, 0)

    def test_a_seed_gives_its_layout_again(self) -> None:
        def run(seed: int) -> Result:
            return self.record(self.case("Varied.Layout"), "--vary=layout", f"--seed={seed}")

        seed = next(seed for seed in range(400) if run(seed).status != 0)
        if "layout" not in self.variations():
            self.skipTest("address randomisation cannot be turned off here")
        self.assertTrue(all(run(seed).status != 0 for _ in range(3)))

    def test_reruns_keep_the_random_device(self) -> None:
        script = "test $(od -An -N1 -tu1 /dev/urandom) -ge 16"
        self.assert_status(self.hunt(["sh", "-c", script], "--vary", "schedule"), 1)
        self.assertEqual(self.manifest()["schedule"]["hunt"]["failed_control_runs"], 2)

    def test_the_stall_that_is_needed(self) -> None:
        command = self.case("Varied.Stalls")
        self.assert_status(self.hunt(command, "--max-delay", "0.02", "--runs", "80"), 0)
        result = self.hunt(command)
        self.assertIn(b"It needs a stall of 4", result.stdout)
        self.assertIn(self.manifest()["schedule"]["stall_microseconds"], range(39_000, 50_000))

    def test_only_the_named_kinds_are_varied(self) -> None:
        result = self.hunt(self.case("Varied.Io"), "--vary", "schedule,listing", "--runs", "40")
        self.assert_status(result, 0)

    def test_a_kind_is_left_out(self) -> None:
        self.assertIn(b"hunt on with --vary=no-io.", self.hunt(self.case("Varied.Io")).stdout)
        self.assert_status(self.hunt(self.case("Varied.Io"), "--vary=no-io", "--runs=60"), 0)
        self.assert_status(self.hunt(self.case("Varied.Listing"), "--vary=no-io,no-date"), 1)

    def test_a_failure_that_needs_a_variation_is_not_called_certain(self) -> None:
        for seed in range(50):
            shutil.rmtree(self.out, ignore_errors=True)
            result = self.hunt([self.subject("read_whole_messages"), "0"], "--vary=io", "-j1",
                               f"--seed={seed}")
            if result.stdout.startswith(b"1 of 1 run"):
                break
        self.assertEqual(self.manifest()["schedule"]["hunt"]["runs"], 1)
        kinds = [finding["kind"] for finding in self.findings()]
        self.assertEqual(kinds[0], "variation")
        self.assertNotIn("deterministic", kinds)

    def test_two_changes_far_apart_are_narrowed(self) -> None:
        result = self.hunt([self.subject("read_whole_messages"), "10", "30"], "--vary=io")
        self.assert_status(result, 1)
        variation = self.variations()["io"]
        self.assertEqual((variation["first"], variation["count"]), (10, 21))
        self.assertRegex(variation["text"], r"the first of \d+ changes")

    def test_an_order_is_shrunk_to_its_pair(self) -> None:
        result = self.hunt([self.built / "plugin/ordered_cases"])
        self.assert_status(result, 1)
        self.assertIn(b"Log.Writes fails after Log.LeavesItQuiet:", result.stdout)

    def test_cases_are_run_one_at_a_time(self) -> None:
        command: Command = [self.built / "plugin/ordered_cases", "--gtest_filter=*Tidy*"]
        self.assertIn(b"Each of 6 cases ran", self.hunt(command, "--runs=20").stdout)
        self.assertNotIn(b"Each of", self.hunt(command, "--runs=3", "--whole").stdout)

    def test_a_long_case_does_not_hold_up_the_others(self) -> None:
        result = self.start([*self.flakerec.command, "hunt", "-j1", "--time=10",
                             self.built / "plugin/ordered_cases", "--gtest_filter=*Tidy*:Long.*"],
                            env={"SPIN": "1"}).finish()
        self.assert_status(result, 2)
        self.assertRegex(result.stdout, rb"^0 of [1-9]\d* runs.*\nNo run has ended of 1 of its 7 "
                                        rb"cases, such as Long.SpinsOnRequest")

    def test_the_last_run_waits_for_a_long_case(self) -> None:
        result = self.start([*self.flakerec.command, "hunt", "-j1", "--runs=3", "--timeout=4",
                             "--no-shrink", self.built / "plugin/ordered_cases",
                             "--gtest_filter=*Tidy*:Long.*"], env={"SPIN": "1"}).finish()
        self.assert_status(result, 1)
        self.assertEqual(self.manifest()["outcome"]["kind"], "timeout")

    def test_an_unknown_kind(self) -> None:
        for command in "hunt", "record":
            self.assert_one_line_error(self.command(command, "--vary=io,moon", "true"), 2, "'moon'")
