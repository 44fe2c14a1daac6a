# Sourced by the scripts that run several checks and end with one count of them all.
# shellcheck shell=bash

passed=0
failed=0

# step TITLE COMMAND...
# Runs a check. It counts once, unless its own last line is a count.
step() {
  local title=$1 started=$SECONDS status=0 log failed_before=$failed
  shift
  echo "== $title"
  log=$(mktemp)
  "$@" 2>&1 | tee "$log" || status=$?
  if [[ $(tail -n 1 "$log") =~ ^([0-9]+)\ passed,\ ([0-9]+)\ failed$ ]]; then
    passed=$((passed + BASH_REMATCH[1]))
    failed=$((failed + BASH_REMATCH[2]))
  elif ((status == 0)); then
    passed=$((passed + 1))
  fi
  ((status == 0 || failed > failed_before)) || failed=$((failed + 1))
  rm "$log"
  echo "== $title: $( ((status == 0)) && echo ok || echo FAILED), $((SECONDS - started)) s"
}

# Prints the count, and fails if any check did.
conclude() {
  echo "$passed passed, $failed failed"
  ((failed == 0))
}
