#!/usr/bin/env bash
# Usage: build_bugs.sh CXX OPTIMISATION OUTPUT
#
# Builds bench/bugs as one unit, as the standard headers take most of the time. Run it from the root.
set -euo pipefail
printf '#include "%s"\n' bench/bugs/*.cc |
  "$1" -std=c++20 "$2" -g -Wall -Wextra -pthread -I . -x c++ - -o "$3" -lstdc++ -lm
