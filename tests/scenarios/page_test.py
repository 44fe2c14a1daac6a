"""index.html as a browser builds it, the job summary and the annotations."""

import html.parser
import os
import shlex

from driver.scenario import Scenario, shell

NAME = '</title><b id="injected">`x`,y'


class Dom(html.parser.HTMLParser):
    def __init__(self, source: str) -> None:
        super().__init__()
        self.tags: list[tuple[str, dict[str, str | None]]] = []
        self.texts: dict[str, list[str]] = {}
        self.feed(source)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data: str) -> None:
        if self.tags:
            tag, attributes = self.tags[-1]
            self.texts.setdefault(attributes.get("class") or tag, []).append(data)


class PageTest(Scenario):
    def setUp(self) -> None:
        super().setUp()
        self.record(self.cases("Plain.SaysAnything:Plain.FailsOnAnotherThread"), "--name", "two",
                    env={"CI_JOB_ID": "1", "CI_JOB_URL": "javascript:alert(1)"})
        self.record(self.cases("Plain.SaysAnything"), "--name", NAME)
        self.record(self.cases("*Iteration", "--gtest_repeat=2"), "--name", "sometimes")
        self.report = self.folder / "it's here"

    def test_in_chromium(self) -> None:
        self.assert_status(self.command("collect", "-o", self.report, self.out), 0)
        result = self.start([
            "chromium", "--headless", "--disable-gpu", "--disable-quic", "--no-first-run",
            "--disable-background-networking", "--disable-component-update", "--disable-sync",
            "--host-resolver-rules=MAP * ~NOTFOUND",
            *(["--no-sandbox"] if os.geteuid() == 0 else []),
            f"--user-data-dir={self.folder}/profile", "--dump-dom",
            (self.report / "index.html").as_uri()], env={"HOME": str(self.folder)}).finish()
        self.assert_status(result, 0)
        dom = Dom(result.stdout.decode())

        names = [tag for tag, _ in dom.tags]
        self.assertEqual((names.count("script"), names.count("svg")), (1, 3))
        self.assertFalse({"b", "i", "img", "a", "link"} & set(names))
        self.assertEqual(dom.texts["title"][0],
                         "flakerec: 3 failed runs of 3 tests: 1 flaky, 2 consistently failing")
        self.assertEqual(dom.texts["h2"], [NAME, "sometimes", "two"])
        self.assertIn("flaky", dom.texts["status"])
        self.assertIn("<img src=x onerror=alert(1)>", dom.texts["message"][0])
        self.assertIn("</pre><script>document.title=", dom.texts["output"][0])
        self.assertIn("Plain.FailsOnAnotherThread: failed", dom.texts["title"])

        # The script has run: the command works from any folder.
        self.assertNotIn("hidden", dict(dom.tags)["button"])
        program = f'flakerec() {{ {shlex.quote(str(self.flakerec.path))} "$@"; }}; '
        replay = self.start(shell(program + dom.texts["code"][0])).finish()
        self.assert_status(replay, 0)
        self.assertIn(b"Plain.SaysAnything", replay.stdout)

    def test_github(self) -> None:
        summary = self.folder / "step summary"
        summary.write_text("earlier\n")
        result = self.command("collect", "-o", self.report, self.out,
                              env={"GITHUB_ACTIONS": "true", "GITHUB_STEP_SUMMARY": str(summary)})
        self.assertEqual(result.stdout, (self.report / "annotations.txt").read_bytes())
        hostile, flaky, _ = result.stdout.decode().splitlines()
        self.assertTrue(hostile.startswith(
            '::error file=a%2Cb%3A<i>.cc,line=7,title=</title><b id="injected">`x`%2Cy is'),
                        hostile)
        self.assertIn("100%25%0A::stop::", hostile)
        self.assertRegex(flaky, r"^::warning file=.*cases.cc,line=\d+,title=sometimes is flaky::")

        text = (self.report / "summary.md").read_text()
        self.assertEqual(summary.read_text(), "earlier\n" + text)
        self.assertIn(f"### `` {NAME} ``\n", text)
        self.assertRegex(text, "\n````text\nFailed\n<img .*\n::stop::\n````\n")
