/* Stands in for FlexiBLAS and libblastrampoline, which Debian 12 lacks. Like them it defines the
 * BLAS itself, loads one back end privately, probes it, and takes every routine from that handle. */
#define _GNU_SOURCE
#include <assert.h>
#include <complex.h>
#include <dlfcn.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

static void *backend;

static void *routine(const char *name) {
    void *address = dlsym(backend, name);
    if (!address) {
        fprintf(stderr, "the back end has no %s\n", name);
        exit(1);
    }
    return address;
}

typedef void *Any;

void sgemm_(Any ta, Any tb, Any m, Any n, Any k, Any alpha, Any a, Any lda, Any b, Any ldb, Any beta, Any c,
            Any ldc) {
    ((void (*)())routine("sgemm_"))(ta, tb, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc, 1L, 1L);
}

static void probe(void) {
    const float x[3] = {1, 3, 2};
    const double complex z = I;
    /* Three to a library with 32-bit integers, and negative to one with 64. */
    const int64_t three = 3 - ((int64_t)1 << 32), one = 1;
    assert(((int (*)())routine("isamax_"))(&three, x, &one) == 2);
    assert(((float (*)())routine("sdot_"))(&three, x, &one, x, &one) == 14);
    assert(((double complex(*)())routine("zdotc_"))(&one, &z, &one, &z, &one) == 1);
    routine("dpotrf_");
}

int main(void) {
    backend = dlopen(getenv("BACKEND"), RTLD_NOW | RTLD_LOCAL | (getenv("DEEPBIND") ? RTLD_DEEPBIND : 0));
    assert(backend);
    probe();
    float x = 3, c = 0, one = 1;
    int n = 1, negative = -1;
    /* Through the global scope, where a preloaded splitblas comes first. */
    void (*gemm)() = dlsym(RTLD_DEFAULT, "sgemm_");
    gemm("N", "N", &n, &n, &n, &one, &x, &n, &x, &n, &one, &c, &n);
    gemm("N", "N", &negative, &n, &n, &one, &x, &n, &x, &n, &one, &c, &n);
    int64_t wide = 1;
    ((void (*)())routine("sgemm_64_"))("N", "N", &wide, &wide, &wide, &one, &x, &wide, &x, &wide, &one, &c, &wide);
    assert(c == 18);
    return 0;
}
