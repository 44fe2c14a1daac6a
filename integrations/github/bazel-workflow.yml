# For a workspace that depends on @flakerec. Bazel builds both the wrapper and the command.
name: Tests
on: [push, pull_request]

jobs:
  test:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - name: Test
        run: >
          bazel test --run_under='@flakerec//recorder:wrap --drop-secrets' --flaky_test_attempts=2
          --test_env=GITHUB_RUN_ID --test_env=GITHUB_JOB --test_env=GITHUB_SHA
          --test_env=GITHUB_SERVER_URL --test_env=GITHUB_REPOSITORY //...
      - name: Collect
        if: always()
        run: bazel run @flakerec//recorder:flakerec -- collect -o flakerec-report bazel-testlogs
      - if: always()
        uses: actions/upload-artifact@v4
        with:
          name: flakerec
          path: flakerec-report
          retention-days: 7
