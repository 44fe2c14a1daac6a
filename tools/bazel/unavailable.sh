#!/bin/sh
# Stands in for the command where it cannot be built.
echo "flakerec: this command runs only on x86-64 Linux" >&2
exit 2
