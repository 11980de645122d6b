/* A program that knows only LAPACK. Linking splitblas moves the SSYRK, SGEMM and STRSM calls inside
 * SPOTRF onto it, as SPLITBLAS_VERBOSE=1 shows. */
#include <stdio.h>
#include <stdlib.h>

void spotrf_(const char *uplo, const int *n, float *a, const int *lda, int *info, size_t uplo_length);

enum { N = 300 };
static float a[N][N];

int main(void) {
    /* The factor of min(i, j) is a triangle of ones, and every step towards it is exact. */
    for (int j = 0; j < N; j++) {
        for (int i = 0; i < N; i++) {
            a[j][i] = 1 + (i < j ? i : j);
        }
    }
    int n = N, info, wrong = 0;
    spotrf_("L", &n, *a, &n, &info, 1);
    for (int j = 0; j < N; j++) {
        for (int i = j; i < N; i++) {
            wrong += a[j][i] != 1;
        }
    }
    printf("info %d, %d wrong entries\n", info, wrong);
    return info == 0 && wrong == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
