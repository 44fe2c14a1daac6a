# For any Bazel workspace. If its tests run remotely, depend on the archive as docs/installing.md
# shows, and use --run_under='@flakerec//recorder:wrap --drop-secrets'.
name: Tests
on: [push, pull_request]

jobs:
  test:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v7
      - uses: bazel-contrib/setup-bazel@0.19.0
      - name: Install packages
        run: sudo apt-get update && sudo apt-get install -y ca-certificates curl g++ zip
      # Set the variable FLAKEREC_URL to where you keep the archive that tools/release makes.
      - name: Install flakerec
        env:
          URL: ${{ vars.FLAKEREC_URL }}
        run: |
          mkdir ~/flakerec
          curl -fsSL "$URL" | tar -xz -C ~/flakerec --strip-components=1
          echo ~/flakerec/bin >>"$GITHUB_PATH"
      - name: Test
        run: >
          bazel test --run_under="$HOME/flakerec/bin/wrap --drop-secrets" --copt=-g --strip=never
          --flaky_test_attempts=2 --test_env=GITHUB_RUN_ID --test_env=GITHUB_JOB
          --test_env=GITHUB_SHA --test_env=GITHUB_SERVER_URL --test_env=GITHUB_REPOSITORY //...
      # Not only on failure: a flaky test that passes in the end has left a capture too. Not with
      # `bazel run`, which can point bazel-testlogs at another configuration.
      - name: Collect
        if: always()
        run: if [ -d bazel-testlogs ]; then flakerec collect -o flakerec-report bazel-testlogs; fi
      - if: always()
        uses: actions/upload-artifact@v7
        with:
          name: flakerec
          path: flakerec-report
          retention-days: 7
