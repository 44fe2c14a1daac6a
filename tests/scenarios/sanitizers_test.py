"""Sanitizer and coverage builds keep their verdicts and reports, and replay."""

import re
import shutil
from pathlib import Path

from driver.scenario import Scenario
from driver.schemas import ROOT


class GccTest(Scenario):
    compiler = "g++"
    static_asan = ["-static-libasan"]
    shared_asan: list[str] = []

    def build(self, *flags: str) -> Path:
        source = ROOT / "tests/sanitized/defects.cc"
        self.assert_status(self.start([self.compiler, "-g", *flags, source, "-o", "t"]).finish(), 0)
        return self.folder / "t"

    def check(self, program: Path, defect: str, report: str = "", *options: str) -> None:
        """Without a `report`, the program passes."""
        with self.subTest(defect):
            shutil.rmtree(self.out, ignore_errors=True)
            # Clang's symbolizer is a process with 100 MB of libraries to save.
            symbolize = f"symbolize={int('defects.cc' in report)}"
            env = {f"{tool}_OPTIONS": symbolize for tool in ("ASAN", "TSAN", "UBSAN")}
            native = self.start([*self.flakerec.launcher, program, defect], env=env).finish()
            recorded = self.record([program, defect], "--keep", "always", *options, env=env)
            self.assert_status(recorded, native.status)
            self.assertEqual(recorded.status != 0, bool(report), str(recorded))
            self.assertRegex(recorded.stderr.decode(), report or "^$")
            own_lines = re.sub(rb"(?s)flakerec: .*", b"", recorded.stderr)
            self.assertTrue(self.assert_replays(recorded).stderr.startswith(own_lines))

    def check_address(self, flags: list[str]) -> None:
        program = self.build("-fsanitize=address", *flags)
        self.check(program, "none")
        self.check(program, "overflow", r"(?s)heap-buffer-overflow.*defects.cc:\d+")
        self.check(program, "leak", "LeakSanitizer: detected memory leaks")

    def test_static_address(self) -> None:
        self.check_address(self.static_asan)

    def test_shared_address_on_a_hosted_runner(self) -> None:
        self.become_hosted()
        self.check_address(self.shared_asan)

    def test_undefined(self) -> None:
        program = self.build("-fsanitize=undefined", "-fno-sanitize-recover")
        self.check(program, "none")
        self.check(program, "undefined", "shift exponent")

    def test_thread_on_a_hosted_runner(self) -> None:
        self.become_hosted()
        program = self.build("-fsanitize=thread")
        self.check(program, "none")
        self.check(program, "race", "ThreadSanitizer: data race")
        for seed in "123":
            self.check(program, "race", "ThreadSanitizer: data race", "--chaos", "--seed", seed)

    def test_coverage(self) -> None:
        self.check(self.build("--coverage"), "none")
        [data] = self.folder.glob("*.gcda")
        recorded = data.read_bytes()
        data.unlink()
        self.assert_status(self.flakerec.run("replay", self.capture()), 0)
        self.assertFalse(data.exists())
        for _ in range(2):
            self.start([self.folder / "t", "none"]).finish()
        self.assertEqual(data.read_bytes(), recorded)


class ClangTest(GccTest):
    compiler = "clang++"
    static_asan = []

    def setUp(self) -> None:
        super().setUp()
        runtime = self.start([self.compiler, "-print-file-name=libclang_rt.asan-x86_64.so"])
        folder = Path(runtime.finish().stdout.decode()).parent
        self.shared_asan = ["-shared-libasan", f"-Wl,-rpath,{folder}"]
