/* A BLAS that is no wheel's, and a library that calls it. test_enable.py chooses the names. */
#include <stdint.h>

#ifdef BLAS

INT ISAMAX(const INT *n, const float *x, const INT *step) {
    INT best = 0;
    for (INT i = 0; i < *n; i++)
        if (best == 0 || x[i * *step] > x[(best - 1) * *step]) best = i + 1;
    return best;
}

void SGEMM(void) {}
void dgemm_(void) {}

#else

void SGEMM(const char *, const char *, const INT *, const INT *, const INT *, const float *,
           const float *, const INT *, const float *, const INT *, const float *, float *,
           const INT *);

int square(int x) {
    /* Read with too many bits, this 1 is negative. */
    const INT one[2] = {1, -1};
    float a = x, alpha = 1, beta = 0, c = 0;
    SGEMM("N", "N", one, one, one, &alpha, &a, one, &a, one, &beta, &c, one);
    return c;
}

void dgemm_(void);
void (*gemm)(void) = (void (*)(void))SGEMM;
void choose_dgemm(void) { gemm = dgemm_; }
int has_dgemm(void) { return gemm == dgemm_; }

#endif
