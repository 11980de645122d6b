#!/bin/sh
# Links splitblas in front of $BLAS, and of $LAPACK if that is set, as one library named $1. Run by
# `make install-blas`, it reads $BUILT and leaves `library.so` and `stub.so` in the directory $2.
set -eu
export LC_ALL=C
soname=$1 out=$2 here=$(dirname "$0")

fail() {
    echo "cannot make a whole BLAS: $*" >&2
    exit 1
}

# $CC may hold options.
compile() { ${CC:-cc} "$@"; }

functions() {
    nm -D --defined-only "$1" |
        awk '{ sub(/@.*/, "") } $2 ~ /^[TWi]$/ && $3 ~ /^[A-Za-z][A-Za-z0-9_]*$/ { print $3 }'
}

# The absolute path of a library, past any link that could later be switched to splitblas itself,
# but under its soname, which survives an upgrade.
locate() {
    file=$1
    [ -e "$file" ] || file=$(compile -print-file-name="$1")
    [ -f "$file" ] || fail "there is no file $1"
    file=$(realpath "$file")
    readelf -d "$file" 2>/dev/null | grep -q '^Dynamic section' || fail "$1 is not a shared library"
    if functions "$file" | grep -qx splitblas_get_mode; then fail "$1 is splitblas itself"; fi
    stable=${file%/*}/$(readelf -d "$file" | sed -n 's/.*(SONAME).*\[\(.*\)\]/\1/p')
    if [ "$(realpath -m "$stable")" = "$file" ]; then file=$stable; fi
    printf '%s\n' "$file"
}

# stub OUTPUT SONAME: a library that defines the names on stdin and has no code.
stub() {
    awk '{ printf ".globl %s\n.type %s, %%function\n%s: .long 0\n", $1, $1, $1 }' |
        compile -shared -nostdlib -Wa,--noexecstack -x assembler - -Xlinker "-soname=$2" -o "$1"
}

[ -n "${BLAS:-}" ] || fail "name the library behind it, as in BLAS=/usr/lib64/libopenblas.so.0"
functions "$BUILT/libsplitblas.so" >"$out/ours"
: >"$out/theirs"

# The library must ask for those behind it by path: under a soname such as libblas.so.3 it might
# find itself. The linker records the soname, so it is shown stand-ins that have the path for one.
set --
for name in "${LAPACK:-}" "$BLAS"; do
    [ -n "$name" ] || continue
    path=$(locate "$name")
    functions "$path" >>"$out/theirs"
    stub "$out/behind$#.so" "$path" </dev/null
    set -- "$@" "$out/behind$#.so"
done
sort -u "$out/theirs" -o "$out/theirs"

# MKL's spellings, sgemm and SGEMM, are taken only where the library behind has taken them already,
# so they capture no function of the program's own.
awk 'NR == FNR { theirs[$1]; next }
    /^(splitblas|cblas)_/ || !/_$/ { next }
    { bare = substr($1, 1, length($1) - 1) }
    bare in theirs { print bare, $1 }
    toupper(bare) in theirs { print toupper(bare), $1 }' "$out/theirs" "$out/ours" >"$out/aliases"
awk '{ print $1 " = " $2 ";" }' "$out/aliases" >"$out/aliases.ld"
awk 'BEGIN { print "{ global:" } { print $1 ";" } END { print "local: *; };" }' \
    "$out/ours" "$out/aliases" >"$out/exports"

# It holds splitblas instead of depending on it: the loader searches breadth first, and would reach
# the OpenBLAS under a program's LAPACK before a dependency of ours.
# shellcheck disable=SC2086
compile -shared -o "$out/library.so" ${LDFLAGS:-} "-Wl,-soname,$soname,-z,nodelete,-z,relro,-z,now" \
    -Wl,--gc-sections,--strip-debug,-u,sgemm_ -Xlinker "--version-script=$out/exports" -Xlinker "$out/aliases.ld" \
    "$BUILT/libsplitblas.a" -Wl,--no-as-needed "$@" -Wl,--as-needed -lpthread -ldl -lm -lrt -lutil

compile "$here/probe.c" -o "$out/probe" -ldl
# MKL's threads need a runtime that may be on the path only where programs run.
cause=$(MKL_THREADING_LAYER=sequential "$out/probe" "$out/library.so") || fail "$BLAS $cause"

# The linker does not look for a program's symbols in a library's dependencies, so it gets a stub.
sort -u "$out/ours" "$out/theirs" | stub "$out/stub.so" "$soname"
