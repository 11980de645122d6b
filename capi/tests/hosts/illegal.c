/* Makes illegal calls, each in a child, and prints all that comes of them. The output must be the
 * same with splitblas and without. */
#define _GNU_SOURCE
#include <cblas.h>
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

void sgemm_(), cgemm_(), ssymm_(), ssyrk_(), ssyr2k_(), strmm_(), strsm_();
void sgetrf_(), sgetrs_(), sgesv_(), dsgesv_(), spotrf_(), spotrs_(), sposv_(), dsposv_();

static jmp_buf *escape;

#if defined(OWN_XERBLA) || defined(MKL_HANDLER)
static void hear(const char *routine, const int *position, int length) {
    printf("heard '%.*s' %d\n", length, routine, *position);
    if (escape) {
        longjmp(*escape, 1);
    }
}
#endif

#ifdef OWN_XERBLA
void xerbla_(const char *routine, const int *position, int length) { hear(routine, position, length); }
#endif

static const float a[8] = {1, 2, 3, 4, 5, 6, 7, 8}, one[2] = {1, 0}, zero[2];
static float c[8] = {9, 9, 9, 9, 9, 9, 9, 9};
static double wide[8];
static int pivots[2] = {1, 2}, iter, info = 99;

static void end_child(void) {
    printf("went on, info %d, C", info);
    for (int i = 0; i < 8; i++) {
        printf(" %g", c[i]);
    }
    printf("\n");
    exit(0);
}

#define TRY(call)                                                                                  \
    do {                                                                                           \
        int status;                                                                                \
        printf("%s\n", #call);                                                                     \
        if (fork() == 0) {                                                                         \
            call;                                                                                  \
            end_child();                                                                           \
        }                                                                                          \
        wait(&status);                                                                             \
        printf("status %d\n", status);                                                             \
    } while (0)

#define I(value) (&(int){value})
/* The length of a character argument. */
#define L (size_t)1

static void cblas(enum CBLAS_ORDER order) {
    const enum CBLAS_TRANSPOSE n = CblasNoTrans;
    TRY(cblas_sgemm(order, n, n, 2, 2, 0, 1, a, 0, a, 2, 0, c, 2));
    TRY(cblas_sgemm(order, n, n, 2, 2, 0, 1, a, 2, a, 0, 0, c, 2));
    TRY(cblas_sgemm(order, n, n, 0, 0, 2, 1, a, 2, a, 2, 0, c, 0));
    TRY(cblas_sgemm(order, n, n, 2, 2, 2, 1, a, 1, a, 2, 0, c, 2));
    TRY(cblas_sgemm(order, n, n, -1, 2, 2, 1, a, 2, a, 1, 0, c, 2));
    TRY(cblas_sgemm(order, 0, n, 2, 2, 2, 1, a, 2, a, 2, 0, c, 2));
    TRY(cblas_cgemm(order, n, n, 2, 2, 0, one, a, 0, a, 0, zero, c, 2));
    TRY(cblas_ssymm(order, 0, CblasLower, 2, 2, 1, a, 2, a, 2, 0, c, 2));
    TRY(cblas_ssyrk(order, CblasLower, n, 2, 0, 1, a, 0, 0, c, 2));
    TRY(cblas_ssyr2k(order, CblasUpper, n, 2, -2, 1, a, 2, a, 2, 0, c, 2));
    TRY(cblas_strmm(order, CblasLeft, CblasLower, n, 0, 2, 2, 1, a, 2, c, 2));
    TRY(cblas_strsm(order, CblasRight, CblasLower, n, CblasUnit, 2, 2, 1, a, 2, c, 1));
}

static void fortran(void) {
    TRY(sgemm_("N", "N", I(2), I(2), I(0), one, a, I(2), a, I(0), zero, c, I(2), L, L));
    TRY(sgemm_("N", "?", I(2), I(2), I(2), one, a, I(2), a, I(2), zero, c, I(2), L, L));
    TRY(cgemm_("N", "N", I(2), I(2), I(2), one, a, I(2), a, I(2), zero, c, I(1), L, L));
    TRY(ssymm_("L", "U", I(-1), I(2), one, a, I(2), a, I(2), zero, c, I(2), L, L));
    TRY(ssyrk_("L", "T", I(2), I(0), one, a, I(0), zero, c, I(2), L, L));
    TRY(ssyr2k_("?", "N", I(2), I(2), one, a, I(2), a, I(2), zero, c, I(2), L, L));
    TRY(strmm_("L", "L", "N", "?", I(2), I(2), one, a, I(2), c, I(2), L, L, L, L));
    TRY(strsm_("L", "L", "N", "U", I(2), I(2), one, a, I(1), c, I(2), L, L, L, L));
}

static void lapack(void) {
    TRY(sgetrf_(I(2), I(2), c, I(1), pivots, &info));
    TRY(sgetrf_(I(0), I(0), c, I(0), pivots, &info));
    TRY(sgetrs_("?", I(2), I(1), a, I(2), pivots, c, I(2), &info, L));
    TRY(sgesv_(I(2), I(-1), c, I(2), pivots, c + 4, I(2), &info));
    TRY(dsgesv_(I(2), I(1), wide, I(2), pivots, wide, I(2), wide, I(1), wide, c, &iter, &info));
    TRY(spotrf_("?", I(2), c, I(2), &info, L));
    TRY(spotrs_("L", I(2), I(1), a, I(2), c, I(1), &info, L));
    TRY(sposv_("U", I(-2), I(1), c, I(2), c + 4, I(2), &info, L));
    TRY(dsposv_("U", I(2), I(1), wide, I(1), wide, I(2), wide, I(2), wide, c, &iter, &info, L));
}

/* R's handler never returns. */
static void jump_out_repeatedly(void) {
    static int round;
    jmp_buf here;
    escape = &here;
    setjmp(here);
    while (round++ < 10) {
        cblas_sgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, 2, 2, 2, 1, a, 1, a, 2, 0, c, 2);
    }
    escape = NULL;
}

int main(void) {
    setbuf(stdout, NULL);
#ifdef MKL_HANDLER
    void *mkl_set_xerbla(void (*)(const char *, const int *, int));
    mkl_set_xerbla(hear);
#endif
    /* A legal call, by which the verbose line shows that splitblas is there. */
    sgemm_("N", "N", I(1), I(1), I(1), one, a, I(1), a, I(1), zero, c, I(1), L, L);
    cblas(CblasRowMajor);
    cblas(CblasColMajor);
    TRY(cblas_sgemm(0, CblasNoTrans, CblasNoTrans, 2, 2, 2, 1, a, 2, a, 2, 0, c, 2));
    fortran();
    lapack();
    TRY(jump_out_repeatedly());
    return 0;
}
