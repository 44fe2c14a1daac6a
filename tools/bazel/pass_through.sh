#!/bin/sh
# Stands in for the wrapper where it cannot be built: skips its options, and runs the test.
required=${FLAKEREC_REQUIRE:-0}
while [ $# -gt 0 ]; do
  case $1 in
    --) shift && break ;;
    --require) required=1 ;;
    --require=*) required=${1#*=} ;;
    --*=* | -o?* | --chaos | --check-memory | --drop-secrets | --no-*) ;;
    -*) [ $# -lt 2 ] || shift ;;
    *) break ;;
  esac
  shift
done
if [ $# -eq 0 ]; then
  echo "flakerec: no command to record" >&2
  exit 2
fi
case $required in
  0 | false | no | off) ;;
  *) echo "flakerec: cannot record: that needs x86-64 Linux" >&2 && exit 125 ;;
esac
echo "flakerec: running the test unrecorded: recording needs x86-64 Linux" >&2
exec "$@"
