"""`--drop-secrets`, by each of the ways to start a recording."""

from driver.block_log import all_contents
from driver.scenario import Scenario, shell

MARKER = "made-up-secret"
SECRETS = {
    "MY_TOKEN": f"{MARKER}-1",
    "odd[name*_KEY": f"{MARKER}-2",
    "db_url": f"pg://me:{MARKER}-3@host/db",
    "PEM": f"-----BEGIN PRIVATE KEY-----\n{MARKER}-4",
    "CI_JOB_URL": f"https://me:{MARKER}-5@host/job",  # The manifest would quote it.
}
VARIABLES = SECRETS | {"CI_JOB_ID": "7", "KEYBOARD": "harmless-value"}
# The parent is the recorder.
READ_ENVIRONMENTS = "cat /proc/$$/environ /proc/$PPID/environ; exit 1"


class DropSecretsTest(Scenario):
    def assert_no_secret_is_captured(self) -> None:
        contents = all_contents(self.out)
        self.assertTrue(b"KEYBOARD=harmless-value" in contents)
        self.assertFalse(MARKER.encode() in contents)
        self.assertEqual(self.manifest()["warnings"], [])
        self.assert_status(self.command("replay", self.out), 0)

    def test_without_it_the_warning_names_the_variables_and_the_flag(self) -> None:
        self.record(shell(READ_ENVIRONMENTS), env=VARIABLES | {"FLAKEREC_DROP_SECRETS": "0"})
        [warning] = self.manifest()["warnings"]
        self.assertIn(f"({', '.join(sorted(SECRETS))}); --drop-secrets", warning)
        contents = all_contents(self.out)
        self.assertEqual([name for name in SECRETS if SECRETS[name].encode() not in contents], [])

    def test_record(self) -> None:
        self.record(shell(READ_ENVIRONMENTS), "--drop-secrets", env=VARIABLES)
        self.assert_no_secret_is_captured()

    def test_the_variable_reaches_the_test(self) -> None:
        result = self.record(shell("echo $FLAKEREC_DROP_SECRETS; exit 1"),
                             env=VARIABLES | {"FLAKEREC_DROP_SECRETS": "1"})
        self.assertEqual(result.stdout, b"1\n")
        self.assert_no_secret_is_captured()

    def test_hunt(self) -> None:
        self.command("hunt", "--runs=1", "--drop-secrets", *shell(READ_ENVIRONMENTS), env=VARIABLES)
        self.assert_no_secret_is_captured()

    def test_ctest(self) -> None:
        (self.folder / "CTestTestfile.cmake").write_text(
            'add_test(reads /bin/sh -c "cat /proc/self/environ; exit 1")\n'
            f"set_tests_properties(reads PROPERTIES ENVIRONMENT OWN_PASSWORD={MARKER}-6)\n")
        self.command("ctest", "--drop-secrets", env=VARIABLES)
        self.assert_no_secret_is_captured()

    def test_the_plugins_relaunch(self) -> None:
        relaunch = {"FLAKEREC": "1", "FLAKEREC_PROGRAM": str(self.flakerec.path),
                    "FLAKEREC_DROP_SECRETS": "1"}
        self.start(self.cases("Plain.FailsTwice"), env=VARIABLES | relaunch).finish()
        self.assert_no_secret_is_captured()

    def test_an_unrecorded_test_loses_them_too(self) -> None:
        command = shell('echo "$MY_TOKEN$db_url$KEYBOARD"; grep TracerPid /proc/self/status')
        for wrapped in (self.recording(command, "--drop-secrets", "--skip", "*"),
                        [self.subject("refuse_ptrace"),
                         *self.recording(command, "--drop-secrets")]):
            result = self.start(wrapped, env=VARIABLES).finish()
            self.assertEqual(result.stdout, b"harmless-value\nTracerPid:\t0\n")

    def test_a_warning_says_where_copies_are(self) -> None:
        token = SECRETS["MY_TOKEN"]
        copies = {"HEADER": f"Bearer {token}", "DROPPED": token, "DB_PASSWORD": "bin"}
        self.record(["false", f"--login={token}"], "--drop-secrets", "--drop-env=DROPPED",
                    env=VARIABLES | copies)
        [warning] = self.manifest()["warnings"]
        self.assertIn("(HEADER, the command)", warning)
