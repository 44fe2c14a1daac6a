# For any CMake project.
name: Tests
on: [push, pull_request]

jobs:
  test:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v7
      - name: Install packages
        run: sudo apt-get update && sudo apt-get install -y ca-certificates cmake curl g++ make
      # Set the variable FLAKEREC_URL to where you keep the archive that tools/release makes.
      - name: Install flakerec
        env:
          URL: ${{ vars.FLAKEREC_URL }}
        run: |
          mkdir ~/flakerec
          curl -fsSL "$URL" | tar -xz -C ~/flakerec --strip-components=1
          echo ~/flakerec/bin >>"$GITHUB_PATH"
      - name: Build
        run: cmake -S . -B build -DCMAKE_CXX_FLAGS=-g && cmake --build build -j "$(nproc)"
      - name: Test
        run: >
          flakerec ctest --drop-secrets --drop-env 'ACTIONS_*' --test-dir build -j "$(nproc)"
          --output-on-failure --repeat until-pass:2
      # Not only on failure: a flaky test that passes in the end has left a capture too.
      - name: Collect
        if: always()
        run: if [ -d flakerec-out ]; then flakerec collect -o flakerec-report flakerec-out; fi
      - if: always()
        uses: actions/upload-artifact@v7
        with:
          name: flakerec
          path: flakerec-report
          retention-days: 7
