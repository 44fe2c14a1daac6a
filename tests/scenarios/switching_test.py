"""Threads that hand work to each other are switched with no stop."""

from driver.scenario import Scenario


class SwitchingTest(Scenario):
    def check(self, way: str, env: dict[str, str]) -> None:
        rounds = 1000
        result = self.record([self.subject("hand_off"), way, str(rounds)], "--keep", "always",
                             "--name", way, env=env)
        self.assert_status(result, 0)
        self.assert_replays(result)
        # With a stop for each switch, there would be nine or more in a round.
        self.assertLess(self.manifest()["recorder"]["stops"], 3 * rounds)

    def test_futexes(self) -> None:
        self.check("0", {})

    def test_yields(self) -> None:
        self.check("1", {})

    def test_reads(self) -> None:
        self.check("2", {})

    def test_event_loops(self) -> None:
        self.check("4", {})

    def test_spin_loops_are_learnt(self) -> None:
        result = self.record([self.built / "programs/preempt_learnt_spins"], "--keep", "always")
        self.assert_status(result, 0)
        events = self.flakerec.events(self.capture())
        # Of 360 hand-offs.
        self.assertGreater(sum(event.get("instruction") == "spin" for event in events), 120)

    def test_a_yield_with_no_rival_needs_no_stop(self) -> None:
        result = self.record([self.built / "programs/thread_yield_beside_sleeper"],
                             "--keep", "always")
        self.assert_status(result, 0)
        self.assertLess(self.manifest()["recorder"]["stops"], 2000)

    def test_chaos_lets_a_waiter_get_to_sleep(self) -> None:
        for seed in range(12):
            self.assert_status(self.record([self.built / "programs/preempt_yield_under_lock"],
                                           "--chaos", f"--seed={seed}"), 0)

    def test_a_wrong_limit_on_delays_is_refused(self) -> None:
        self.assert_status(self.record(["true"], "--max-delay", "0.001"), 0)
        self.assert_one_line_error(self.record(["true"], "--max-delay", "soon"), 2, "--max-delay")

    def test_without_fsgsbase(self) -> None:
        self.check("0", {"FLAKEREC_NO_FSGSBASE": "1"})

    def test_without_dispatch(self) -> None:
        self.flakerec = self.flakerec.without_dispatch()
        self.check("0", {})

    def test_on_a_hosted_runner(self) -> None:
        self.become_hosted()
        self.check("0", {})
