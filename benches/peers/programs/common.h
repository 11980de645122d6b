/* What the timed programs share. Each is run as PROGRAM SECONDS N [ARGUMENT...], works for at
 * least SECONDS, checks its answer, and prints how many steps it takes in a second. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

/* Fortran's hidden lengths of character arguments come last. */
void sgemm_(const char *, const char *, const int *, const int *, const int *, const float *,
            const float *, const int *, const float *, const int *, const float *, float *,
            const int *, size_t, size_t);

#ifdef ONLY_PRELOADED
#pragma weak sgemm_
#endif

/* Long enough for workers that spin after their library loads to have gone to sleep. */
#define WARM_UP_SECONDS 0.15

/* The wheel's OpenBLAS has names of its own, and serves sgemm unless splitblas is preloaded. */
#ifdef BESIDE_WHEEL
#pragma weak sgemm_
__typeof__(sgemm_) scipy_sgemm_;
#define sgemm_(...) (sgemm_ ? sgemm_ : scipy_sgemm_)(__VA_ARGS__)
#define dgemm_ scipy_dgemm_
#endif

static inline void require(int condition, const char *complaint) {
    if (!condition) {
        fprintf(stderr, "%s\n", complaint);
        exit(1);
    }
}

static inline double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

static inline void *zeros(size_t count, size_t size) {
    void *memory;
    require(posix_memalign(&memory, 64, count * size) == 0, "out of memory");
    return memset(memory, 0, count * size);
}

/* Values in [-1, 1) that fill the significand, so that none is exact in BF16. */
static inline float *uniform(size_t count, unsigned long long seed) {
    float *values = zeros(count, sizeof(float));
    for (size_t i = 0; i < count; i++) {
        seed = seed * 6364136223846793005ULL + 1442695040888963407ULL;
        values[i] = (int)(seed >> 32) * 0x1p-31f;
    }
    return values;
}

/* Steps a second, over as many as fill `seconds`. */
static inline double rate(void (*step)(void *), void *state, double seconds) {
    double start = now(), elapsed;
    long steps = 0;
    do {
        step(state);
        steps++;
    } while ((elapsed = now() - start) < seconds);
    return steps / elapsed;
}

/* C = A B, all n by n. */
struct product {
    int n;
    float *a, *b, *c;
};

static inline struct product new_product(int n) {
    size_t count = (size_t)n * n;
    return (struct product){n, uniform(count, 1), uniform(count, 2), zeros(count, sizeof(float))};
}

static inline void multiply(void *product) {
    struct product *p = product;
    const float one = 1, zero = 0;
    sgemm_("N", "N", &p->n, &p->n, &p->n, &one, p->a, &p->n, p->b, &p->n, &zero, p->c, &p->n, 1, 1);
}

/* Holds a scattering of entries to the error bound of an FP32 dot product. */
static inline void check_product(const struct product *p) {
    size_t n = p->n;
    for (size_t probe = 0; probe < 16; probe++) {
        size_t i = (n - 1 + 37 * probe) % n, j = (n - 1 + 101 * probe) % n;
        double sum = 0, magnitude = 0;
        for (size_t k = 0; k < n; k++) {
            double term = (double)p->a[i + k * n] * p->b[k + j * n];
            sum += term;
            magnitude += fabs(term);
        }
        require(fabs(p->c[i + j * n] - sum) <= (n + 8) * 0x1p-24 * magnitude, "wrong product");
    }
}
