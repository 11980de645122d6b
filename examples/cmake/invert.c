/* A program that knows only LAPACK, and calls no routine of splitblas. Linking it moves the STRMM
 * and STRSM calls inside STRTRI onto it, as SPLITBLAS_VERBOSE=1 shows. */
#include <stdio.h>
#include <stdlib.h>

void strtri_(const char *uplo, const char *diag, const int *n, float *a, const int *lda, int *info,
             size_t uplo_length, size_t diag_length);

enum { N = 300 };
static float a[N][N];

int main(void) {
    /* A triangle of ones sums, so its inverse takes differences. Every step towards it is exact. */
    for (int j = 0; j < N; j++) {
        for (int i = j; i < N; i++) {
            a[j][i] = 1;
        }
    }
    int n = N, info, wrong = 0;
    strtri_("L", "N", &n, *a, &n, &info, 1, 1);
    for (int j = 0; j < N; j++) {
        for (int i = j; i < N; i++) {
            wrong += a[j][i] != (i == j) - (i == j + 1);
        }
    }
    printf("info %d, %d wrong entries\n", info, wrong);
    return info == 0 && wrong == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
