/* A BLAS with nothing but SGEMM. Macros choose its names, its integers and its faults. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

#ifndef INT
#define INT int
#endif
/* A statement that runs after the product. */
#ifndef AFTERWARDS
#define AFTERWARDS
#endif

static void multiply(int ta, int tb, long m, long n, long k, const float *a, long lda,
                     const float *b, long ldb, float *c, long ldc) {
    if (lda < (ta ? k : m) || ldb < (tb ? n : k) || ldc < m) abort();
    for (long j = 0; j < n; j++)
        for (long i = 0; i < m; i++) {
            float sum = 0;
            for (long p = 0; p < k; p++)
                sum += a[ta ? p + i * lda : i + p * lda] * b[tb ? j + p * ldb : p + j * ldb];
            c[i + j * ldc] = sum;
        }
    AFTERWARDS;
}

#ifdef FORTRAN
void FORTRAN(const char *ta, const char *tb, const INT *m, const INT *n, const INT *k,
             const float *alpha, const float *a, const INT *lda, const float *b, const INT *ldb,
             const float *beta, float *c, const INT *ldc) {
    multiply(*ta == 'T', *tb == 'T', *m, *n, *k, a, *lda, b, *ldb, c, *ldc);
}
#endif

#ifdef CBLAS
void cblas_sgemm(int order, int ta, int tb, int m, int n, int k, float alpha, const float *a,
                 int lda, const float *b, int ldb, float beta, float *c, int ldc) {
    if (order != 102) abort();
    multiply(ta == 112, tb == 112, m, n, k, a, lda, b, ldb, c, ldc);
}
#endif

#ifdef SET
static int threads;
void SET(int count) { threads = count < 2 ? count : 2; }
int GET(void) { return threads; }
#endif
