# For a CMake project that has flakerec's sources as the submodule third_party/flakerec, on a runner
# that has flakerec installed.
name: Tests
on: [push, pull_request]

jobs:
  test:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
        with:
          submodules: true
      - name: Build
        run: cmake -S . -B build && cmake --build build
      - name: Test
        run: >
          flakerec ctest --drop-secrets --drop-env 'ACTIONS_*' --test-dir build -j "$(nproc)"
          --output-on-failure --repeat until-pass:2
      # Not only on failure: a flaky test that passes in the end has left a capture too.
      - if: always()
        uses: ./third_party/flakerec/integrations/github
