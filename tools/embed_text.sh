#!/bin/sh
# Usage: embed_text.sh FILE OUTPUT_CC
#
# Writes a C++ file that holds a text file as a constant: page.css becomes flakerec::kPageCss.
set -eu
name=$(basename "$1" | sed -E 's/(^|[._])([a-z])/\U\2/g')
{
  printf 'namespace flakerec {\nextern const char* const k%s;\n' "$name"
  printf 'const char* const k%s = R"embedded(\n' "$name"
  cat "$1"
  printf ')embedded";\n}\n'
} >"$2"
