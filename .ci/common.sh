# shellcheck shell=bash disable=SC2030,SC2031,SC2034
# Sourced by every step. Leaves it in an empty directory outside the checkout.
set -euo pipefail
export LC_ALL=C
unset "${!SPLITBLAS_@}" "${!OMP_@}" {MKL,OPENBLAS,GOTO,BLIS}_NUM_THREADS

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
target=$(cd "$root" && realpath -m "${CARGO_TARGET_DIR:-target}")
release=$target/release
system=/usr/lib/$(cc -print-multiarch)
# The reference BLAS and LAPACK: some tuned Level-1 routines fail LAPACK's tests by themselves.
reference=$system/blas:$system/lapack

# The libraries that the `packages` step unpacks. MKL exists only for x86-64.
packages=$target/packages
openblas_pthread=$packages/libopenblas0-pthread$system/openblas-pthread
openblas_openmp=$packages/libopenblas0-openmp$system/openblas-openmp
blis=$packages/libblis4-openmp$system/blis-openmp
mkl=$(compgen -G "$packages/mkl/lib/libmkl_rt.so.*") || true
export MKL_THREADING_LAYER=sequential

hosts=$root/capi/tests/hosts
strict=(-Wall -Wextra -Werror)

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

# install_to PREFIX [TARGET] [VARIABLE=VALUE]...
install_to() {
    make -s -C "$root" "${2:-install}" PREFIX="$1" "${@:3}"
}

# in_each_mode FUNCTION: runs it for the two modes at once, each in a directory of its own.
in_each_mode() {
    local mode job jobs=() failed=0
    for mode in auto bf16x3_6; do
        (
            mkdir "$mode" && cd "$mode"
            export SPLITBLAS_MODE=$mode
            "$1"
        ) &
        jobs+=($!)
    done
    for job in "${jobs[@]}"; do wait "$job" || failed=1; done
    return "$failed"
}

# Reads a verbose log, which can run to millions of lines, and leaves in `calls` the count for each
# routine and scheme. Other messages pass through.
tally() {
    awk '
        $1 == "splitblas:" && match($0, / scheme=[^ ]+/) { calls[$2 substr($0, RSTART, RLENGTH)]++; next }
        !/^Note: The following floating-point exceptions/ { print > "/dev/stderr" }
        END { for (key in calls) print key, calls[key] }' >calls
}

# logged COMMAND...: runs it verbosely, with its stdout in `output`.
logged() {
    if ! SPLITBLAS_VERBOSE=1 timeout 600 "$@" 2>&1 >output | tally; then
        tail -n 30 output >&2
        fail "$*"
    fi
}

# served ROUTINE...: the last logged command called each in splitblas, on the scheme if one is named.
served() {
    local routine scheme=${SPLITBLAS_MODE:-auto}
    [[ $scheme != auto ]] || scheme='[^ ]*'
    for routine; do
        grep -q "^$routine scheme=$scheme " calls ||
            fail "splitblas served no $routine in ${SPLITBLAS_MODE:-auto}; it served: $(cat calls)"
    done
}

# passed LABEL
passed() {
    echo "ok: $1 in ${SPLITBLAS_MODE:-auto}, $(awk '{ n += $3 } END { print n }' calls) calls served"
}

# lines COUNT PATTERN: exactly so many lines of `output` match. Otherwise shows the likely cause.
lines() {
    local found
    found=$(grep -cE -- "$2" output) || true
    if ((found != $1)); then
        { grep -iE -m 20 -A 3 'fail|\*\*\*|suspect' output || tail -n 30 output; } >&2
        fail "in ${SPLITBLAS_MODE:-auto}, $found lines instead of $1 match: $2"
    fi
}

# without_warnings COMMAND...: cargo's own warnings, such as for colliding outputs, cannot be denied.
without_warnings() {
    "$@" 2>"$scratch/messages" || { cat "$scratch/messages" >&2 && fail "$*"; }
    if grep -qP '^warning(?!: spurious network error)' "$scratch/messages"; then
        cat "$scratch/messages" >&2
        fail "$* gave warnings"
    fi
}

# multiplies COMMAND...: the splitblas command, however it is started, squares a small matrix.
multiplies() {
    printf '%s\n' '%%MatrixMarket matrix array real general' '2 2' 1 2 3 257 >a.mtx
    "$@" a.mtx a.mtx -o square.mtx >/dev/null
    [[ $(awk '!/^%/ && NF == 1 { printf "%d ", $1 }' square.mtx) == '7 516 774 66055 ' ]] ||
        fail "$* wrote $(cat square.mtx)"
    rm square.mtx
}
