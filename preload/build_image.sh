#!/bin/sh
# Builds the code that runs inside the test, and writes a C++ file that holds its bytes.
# The flags are fixed here so that neither build system's, nor a user's, can reach that code.
#
#   build_image.sh CXX ROOT OUTPUT_CC
set -eu
compiler=$1 root=$2 output=$3
image=$output.bin
trap 'rm -f "$image"' EXIT

# No vector registers: they are the program's, and nothing saves them. With -mgeneral-regs-only,
# Clang would reject the standard headers for their `long double`.
"$compiler" -std=c++20 -O2 -Wall -Wextra -I "$root" -U_FORTIFY_SOURCE \
  -mno-sse -mno-mmx -fno-pic -fno-exceptions -fno-rtti -fno-stack-protector \
  -fcf-protection=none -fno-asynchronous-unwind-tables -fno-strict-aliasing \
  -nostdlib -static -fuse-ld=bfd \
  -Wl,-T,"$root/preload/image.ld",--oformat=binary,--build-id=none \
  "$root"/preload/*.S "$root"/preload/*.cc -o "$image"

{
  echo '#include "preload/image.h"'
  echo 'const uint8_t flakerec::preload::kImage[] = {'
  od -An -v -tu1 "$image" | sed 's/[0-9][0-9]*/&,/g'
  echo '};'
  echo 'const size_t flakerec::preload::kImageSize = sizeof kImage;'
} >"$output"
