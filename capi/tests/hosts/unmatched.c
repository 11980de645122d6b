/* An illegal call of a routine that the BLAS behind splitblas lacks. It must be reported as that
 * BLAS reports its own, and the program must go on. */
#include <splitblas.h>
#include <stdio.h>

#ifdef MKL_HANDLER
void *mkl_set_xerbla(void (*)(const char *, const int *, int));

static void hear(const char *routine, const int *position, int length) {
    printf("heard %.*s %d\n", length, routine, *position);
}
#endif

int main(void) {
#ifdef MKL_HANDLER
    mkl_set_xerbla(hear);
#endif
    float x = 1;
    cblas_sgemm64_(CblasColMajor, CblasNoTrans, CblasNoTrans, 2, 2, 2, 1, &x, 1, &x, 2, 0, &x, 2);
    printf("went on with %g\n", x);
    return 0;
}
