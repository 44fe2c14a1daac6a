#!/usr/bin/env bash
# Usage: build_program.sh CXX SOURCE OUTPUT [FLAG...]
#
# Builds one test program, for Bazel and CMake alike. What a program tests depends on how it is
# built, so it gets no flag of the user's: only these, and those on its own `// build:` line.
set -euo pipefail

compiler=$1 source=$2 output=$3
shift 3
read -r -a own_flags <<<"$(sed -n 's|^// build: ||p' "$source")"

libraries=(-lstdc++ -lm)
[[ ${own_flags[*]} != *-nostdlib* ]] || libraries=()

exec "$compiler" -std=c++20 -O1 -g1 -Wall -Wextra -U_FORTIFY_SOURCE -pthread "$@" \
  -I "$(dirname "$0")/.." -o "$output" "$source" -Wl,--as-needed "${own_flags[@]}" "${libraries[@]}"
